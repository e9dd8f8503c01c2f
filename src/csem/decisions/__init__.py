"""True-score bands, and how often a cut score classifies rightly."""

import lazy_loader

# Every report needs the band; only a classification needs the classical and IRT folders.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
