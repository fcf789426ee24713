"""What every transformation does: check, build one block aside, and only then change the model."""

from __future__ import annotations

from typing import Any, ClassVar

from pyomo.common.gc_manager import PauseGC
from pyomo.common.modeling import unique_component_name
from pyomo.core import Transformation

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model, compile_smooth
from pyomo_lbp.modeling.levels import split_levels
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.smooth import Incidence
from pyomo_lbp.transforms.reformulation import ReformulationBlock
from pyomo_lbp.transforms.restated import add_restated, retire_sources


class BilevelTransformation(Transformation):
    """Adds the block `lbp`, which `apply_to` returns, and deactivates the followers' objectives."""

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    TAKES_PRODUCTS: ClassVar[bool] = False
    NEEDS_DUALS: ClassVar[bool] = True
    # Whether what it leaves has no duals, so that a solver would fail on a Suffix of a follower's own model.
    IS_DISCRETE: ClassVar[bool] = False

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        """Fill `block`, and return any further components that it replaces."""
        raise NotImplementedError

    @releasing_highs()
    def _apply_to(self, model: Any, **options: Any) -> ReformulationBlock:
        for name in options.keys() - self.OPTIONS:
            raise OptionError(
                f"Unknown option '{name}'. This transformation takes: {', '.join(self.OPTIONS) or 'none'}."
            )
        block = ReformulationBlock()
        block._assumes_convex = assumes_convex = options.get("assume_convex", False)
        if not isinstance(assumes_convex, bool):
            raise OptionError(f"assume_convex is {assumes_convex!r}. Give True or False.")
        compiled = compile_smooth(model, Incidence) if assumes_convex else self._compiled(model)
        levels = compiled.levels
        with PauseGC():
            if levels.auxiliary is not None:
                block.auxiliary = levels.auxiliary
            replaced = [*levels.guards, *(follower.objective for follower in levels.followers)]
            replaced += self._build(block, compiled, **options)
            replaced += add_restated(block, compiled, replaced)
        model.add_component(unique_component_name(model, "lbp"), block)
        retire_sources(block, compiled, replaced)
        if self.IS_DISCRETE:
            block._replace([suffix for suffix in levels.suffixes if suffix.parent_block() is not model])
        return block

    def _compiled(self, model: Any) -> CompiledModel:
        compiled = compile_model(model, self.TAKES_PRODUCTS)
        compiled.require_optimistic("a transformation")
        linear = LinearModel(compiled, Context())
        if self.NEEDS_DUALS:
            linear.require_lp_followers("this transformation")
        if not self.TAKES_PRODUCTS:
            linear.refuse_products("This transformation", "Use lbp.kkt, lbp.sos1, lbp.penalty or lbp.bigm.")
        return compiled

    def _create_using(self, model: Any, **options: Any) -> Any:
        split_levels(model)  # refuses what is no model before Pyomo tries to clone it
        return super()._create_using(model, **options)
