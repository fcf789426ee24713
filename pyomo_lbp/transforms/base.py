"""What every transformation does: check, build one block aside, and only then change the model."""

from __future__ import annotations

from typing import Any, ClassVar

from pyomo.common.gc_manager import PauseGC
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Objective, Transformation

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.levels import split_levels
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.restated import source_of
from pyomo_lbp.transforms.reformulation import ReformulationBlock
from pyomo_lbp.transforms.restated import add_restated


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
        compiled, block = compile_model(model, self.TAKES_PRODUCTS), ReformulationBlock()
        compiled.require_optimistic("a transformation")
        linear = LinearModel(compiled, Context())
        if self.NEEDS_DUALS:
            linear.require_lp_followers("this transformation")
        if not self.TAKES_PRODUCTS:
            linear.refuse_products("This transformation", "Use lbp.kkt, lbp.sos1, lbp.penalty or lbp.bigm.")
        levels = compiled.levels
        with PauseGC():
            if levels.auxiliary is not None:
                block.auxiliary = levels.auxiliary
            replaced = [*levels.guards, *(follower.objective for follower in levels.followers)]
            replaced += self._build(block, compiled, **options)
            replaced += add_restated(block, compiled, replaced)
        model.add_component(unique_component_name(model, "lbp"), block)
        # A row in a Disjunct goes with that, and a variable only loses a bound.
        sources = [one for one in map(source_of, replaced) if one.ctype in (Constraint, Objective)]
        conditional = set(map(id, levels.conditional))
        block._replace([one for one in sources if id(one) not in conditional])
        block._replace(
            [one for one in levels.suffixes if self.IS_DISCRETE and one.parent_block() is not model]
        )
        block._replace_disjunctive(levels.disjunctive)
        block._rebound(
            [
                (var, levels.kept_bounds[id(var)])
                for var in compiled.variables
                if id(var) in levels.kept_bounds
            ]
        )
        for var, binary in levels.booleans:
            if var.get_associated_binary() is None:
                var.associate_binary_var(binary)
        return block

    def _create_using(self, model: Any, **options: Any) -> Any:
        split_levels(model)  # refuses what is no model before Pyomo tries to clone it
        return super()._create_using(model, **options)
