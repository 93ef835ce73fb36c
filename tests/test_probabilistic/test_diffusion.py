import numpy as np
import pytest
import torch

from distdf.exp.probabilistic.diffusion import Schedule


def signal_share(schedule, step):
    return np.exp(np.interp(step, np.arange(schedule.timesteps), schedule.log_signal_share))


def sampled_gaussian(mean, deviation, calls, timesteps=100):
    """The mean and deviation of the samples, given the exact denoiser. They are linear in the noise."""
    schedule = Schedule(timesteps)

    def denoise(noisy, step):
        share = signal_share(schedule, step)
        gain = share**0.5 * deviation**2 / (share * deviation**2 + 1 - share)
        return mean + gain * (noisy - share**0.5 * mean)

    centre, above = schedule.solve(denoise, torch.tensor([0.0, 1.0], dtype=torch.float64), calls).tolist()
    return np.array([centre, above - centre])


def exact_flow(mean, deviation, timesteps=100):
    """Where the differential equation takes standard normal noise: it keeps each value's z-score."""
    first, last = (signal_share(Schedule(timesteps), step) for step in (timesteps - 1, 0))
    gain = ((last * deviation**2 + 1 - last) / (first * deviation**2 + 1 - first)) ** 0.5
    return np.array([mean * (last**0.5 - gain * first**0.5), gain])


def test_the_schedule_has_the_published_values():
    shares = np.exp(Schedule(100).log_signal_share)
    assert shares[[0, 49, 99]] == pytest.approx([0.9999, 0.282981, 0.00561876], rel=2e-6)


def test_each_window_is_noised_by_its_own_step():
    ones, zeros, steps = torch.ones(2, 3, 4), torch.zeros(2, 3, 4), torch.tensor([49, 0])
    signal, spread = Schedule(100).mix(ones, zeros, steps), Schedule(100).mix(zeros, ones, steps)
    assert signal[:, 2, 3].square().tolist() == pytest.approx([0.282981, 0.9999], rel=1e-5)
    assert spread[:, 2, 3].square().tolist() == pytest.approx([0.717019, 0.0001], rel=1e-5)


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
def test_steps_come_in_mirrored_pairs(count):
    steps = Schedule(10).draw_steps(count, torch.Generator().manual_seed(0))
    mirrored = steps[count // 2 + 1 :]
    assert len(steps) == count and set(steps.tolist()) <= set(range(10))
    assert mirrored.tolist() == (9 - steps[: len(mirrored)]).tolist()


@pytest.mark.parametrize(("mean", "deviation"), [(0, 1), (0.3, 0.5), (-0.5, 0.8)])
@pytest.mark.parametrize(("calls", "tolerance"), [(14, 0.04), (20, 0.15), (50, 0.03), (200, 0.005)])
def test_the_exact_denoiser_of_a_gaussian_gives_that_gaussian(mean, deviation, calls, tolerance):
    centre, spread = sampled_gaussian(mean, deviation, calls)
    assert centre == pytest.approx(mean, rel=0.07)  # the last step keeps some signal, which pure noise lacks
    assert spread == pytest.approx(deviation, rel=tolerance)


@pytest.mark.parametrize("timesteps", [100, 250])
def test_the_solver_converges_at_second_order(timesteps):
    coarse, fine = (
        np.abs(sampled_gaussian(0.3, 0.5, calls, timesteps) - exact_flow(0.3, 0.5, timesteps)).max()
        for calls in (1000, 4000)
    )
    assert fine < 2e-5 and coarse / fine > 8  # a first-order method would gain 4


@pytest.mark.parametrize("calls", [1, 2, 14, 20])
def test_each_call_is_one_step_of_an_even_grid(calls):
    seen = []
    sample = Schedule(100).solve(lambda noisy, step: seen.append(step) or noisy * 0 + 3, torch.ones(1), calls)
    assert seen == pytest.approx([99 * (1 - call / calls) for call in range(calls)])
    assert sample.item() == pytest.approx(3, abs=0.02)
