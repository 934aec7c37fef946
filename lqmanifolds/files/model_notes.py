"""What the design leaves out of a file's state-space objects, in words."""

from collections.abc import Iterator

from .variables import Model, listing
from .workspace import Scope


def model_notes(scope: Scope, is_picked: bool) -> Iterator[str]:
    """Notes on what is unused in the plant's model and, unless `is_picked`, on other objects."""
    if model := scope.model:
        if model.kind == "idss":
            yield (
                f"The noise model, {scope.origin}.K and {scope.origin}.NoiseVariance, is not used. "
                "--order takes the noises from W and V."
            )
        if model.time_unit != "seconds":
            yield (
                f"{scope.origin} counts time in {model.time_unit}. So do the period, the poles, "
                "--decay-rate and the controller."
            )
    if is_picked:
        return
    others = {path: x for path, x in scope.objects.items() if path != scope.origin}
    if models := [path for path, x in others.items() if isinstance(x, Model)]:
        yield (
            f"The plant is {scope.paths[scope.A]} with {scope.paths[scope.B]}, not "
            f"{' or '.join(listing(models))}. To design for a model, pass --model {models[0]}."
        )
    if unread := [path for path in others if path not in models]:
        yield (
            f"A period, a mass matrix or a delay in {' or '.join(listing(unread))} would be "
            f"missed: {unread[0]} {others[unread[0]].reason}"
        )
