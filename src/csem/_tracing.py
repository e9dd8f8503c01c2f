"""What happens when JAX traces a call that needs values. JAX is never imported for it."""

import sys

from csem._errors import DataError


def is_traced(x: object) -> bool:
    """Whether `x` stands for values yet unknown, as under `jax.jit`, so cannot be checked."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(x, jax.core.Tracer)


def asked_for_values() -> tuple[type[Exception], ...]:
    """What JAX raises when code looks at a traced array."""
    if (jax := sys.modules.get("jax")) is None:
        return ()
    return (
        jax.errors.ConcretizationTypeError,
        jax.errors.NonConcreteBooleanIndexError,
        jax.errors.TracerArrayConversionError,
        jax.errors.TracerIntegerConversionError,
    )


def untraceable() -> DataError:
    return DataError(
        "This call needs the values of its input, so it cannot run under jax.jit, vmap or grad. "
        "These can, given arrays: csem.gt.fit_arrays, which is the whole of csem_gt; its building "
        "blocks, such as csem.gt.error_variances; alpha and the other single coefficients; info, "
        "rel_info and rel_test; and csem.autodiff.vmap_bootstrap."
    )


def require_static(name: str, value: object) -> None:
    if is_traced(value):
        raise DataError(
            f"{name} cannot be traced by jax.jit, vmap or grad. Bind it with functools.partial, or "
            "list it in static_argnames."
        )
