"""A model in words."""

from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.models.registry import registration_of


def family_label(model: Model) -> str:
    return registration_of(type(model)).label


def described(model: Model) -> str:
    """Return a model in words, such as "rough Heston with hurst 0.1, nu 0.3 and a forward variance curve"."""
    # The parameters that are single numbers come first, with hurst at their head.
    numbers = sorted(model._numbers().items(), key=lambda item: item[0] != "hurst")
    parts = [f"{name} {value:.4g}" for name, value in numbers]
    curve = model._parameters().get("forward_variance")
    if isinstance(curve, ForwardVariance):
        is_flat = len(set(curve.values)) == 1
        parts.append(f"forward variance {curve.values[0]:.4g}" if is_flat else "a forward variance curve")
    parts += model._features()  # the family's further phrases, such as "a clock"
    return f"{family_label(model)} with {', '.join(parts)}" if parts else family_label(model)
