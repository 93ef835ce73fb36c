"""D3U: a diffusion model of a frozen forecaster's errors."""
