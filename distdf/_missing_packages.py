"""Which package to install when a user's model file cannot import one."""

# What published forecasters import, where pip knows it by another name.
_PIP_NAMES = {
    "chronos": "chronos-forecasting",
    "cv2": "opencv-python",
    "patoolib": "patool",
    "PIL": "pillow",
    "pywt": "PyWavelets",
    "skimage": "scikit-image",
    "sklearn": "scikit-learn",
    "tirex": "tirex-ts",
    "yaml": "PyYAML",
}
# pip has strangers' packages of these names, which are folders of a checkout.
_FOLDERS = ("layers", "utils", "models", "data_provider", "exp", "losses", "model", "module", "modules")


def install_hint(error: BaseException | None) -> str:
    """The end of a message about `error`: what to install, if it is a missing package."""
    name = error.name if isinstance(error, ModuleNotFoundError) else None
    if not name or "." in name or name.startswith("_"):  # a part of a package, or a helper of their own
        return ""
    if name in _FOLDERS:
        return f". Put the checkout's {name}/ beside its models/."
    return f". Install it: pip install {_PIP_NAMES.get(name, name.replace('_', '-'))}"
