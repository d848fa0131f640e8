"""How well a mixture can be quantified: the Cramér–Rao bound, and Monte Carlo trials."""

from nmrdash.studies.mixture.trials import fraction_crlb, mixture_trial

__all__ = ["fraction_crlb", "mixture_trial"]
