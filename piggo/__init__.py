"""Virtual sensing of nonlinear structures. `__init__.pyi` lists the public names; submodules may change."""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
