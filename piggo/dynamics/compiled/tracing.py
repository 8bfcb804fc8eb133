"""A torch function as a flat list of its operations. For small tensors, modules and autograd cost more than those."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

Function = Callable[..., Sequence[Tensor | None]]


def _has_fixed_shapes(node: Any) -> bool:
    if node.target is torch.ops.aten.index.Tensor:  # only a mask makes its shape depend on the data
        return all(index is None or index.meta["val"].dtype != torch.bool for index in node.args[1])
    return torch.Tag.dynamic_output_shape not in getattr(node.target, "tags", ())


def traced(function: Function, arguments: Sequence[Tensor]) -> Function | None:
    """For arguments of these shapes; it may use autograd within. None if what it does depends on their values."""
    from torch.fx.experimental.proxy_tensor import make_fx  # slow to import

    try:
        module = make_fx(function)(*arguments)
        if not all(map(_has_fixed_shapes, module.graph.nodes)):
            return None
    except Exception:  # it has no one error for what it cannot follow
        return None
    for node in module.graph.nodes:
        if node.target is torch.ops.aten.detach.default:
            node.replace_all_uses_with(node.args[0])
    module.graph.eliminate_dead_code()
    module.recompile()
    return torch.inference_mode()(module.forward)
