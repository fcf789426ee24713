"""The components BilevelBlock and TrilevelBlock."""

from __future__ import annotations

from typing import Any

from pyomo.core import Block
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_index, UnindexedComponent_set

from pyomo_lbp.errors import ModelError, OptionError
from pyomo_lbp.modeling.guard import add_guard
from pyomo_lbp.modeling.handover import Handover

TIE_RULES = ("optimistic", "pessimistic")
_REMEDY = "use_an_lbp_solver_or_an_lbp_transformation"


class BilevelBlockData(BlockData):
    """One follower, with a place for the leader's components. See `BilevelBlock`."""

    def _declare_levels(self) -> None:
        self.leader = Block()
        self.follower = Block()
        add_guard(self, _REMEDY)

    def _is_pessimistic(self) -> bool:
        """Whether this follower breaks ties against the leader. The innermost setting counts."""
        ties = vars(self.follower).get("ties")
        if not isinstance(ties, str):  # it may be a component of the user's, such as tie lines
            ties = vars(self).get("ties", self.parent_component().ties)
        return checked_ties(ties) == "pessimistic"

    def handed_over(self, keyword: str = "follower_vars") -> list[Any]:
        """The variables that a keyword gives to this follower, or to its adversary."""
        component = self.parent_component()
        handover = getattr(component, f"_{keyword}")
        if isinstance(handover, tuple):  # as a release up to 0.6 pickled it
            handover = Handover(component, keyword, *handover)
            setattr(component, f"_{keyword}", handover)
        return handover.variables(self)


@ModelComponentFactory.register("A leader and a follower that responds with an LP, a QP or a MILP.")
class BilevelBlock(Block):
    """A Block with two sub-blocks, `leader` and `follower`.

    The follower owns the variables, constraints and objective declared in `follower`, and the bounds of its
    variables. Everything else on the model is the leader's. Several BilevelBlocks, or an indexed one, are
    followers of one leader. If they use each other's variables, they play a Nash game.

    Parameters
    ----------
    *args : Set
        The index sets, as for any Block. There is one follower for each index.
    follower_vars : list, dict or callable, optional
        Variables declared elsewhere that the follower owns, as a list of Vars or of their members. For an
        indexed block, give a dict from index to such a list, or a function `(block, *index)` that returns
        such a list.
    ties : {"optimistic", "pessimistic"}, default "optimistic"
        Whether, of several optimal responses, the follower gives the best or the worst for the leader. If the
        worst, the leader's rows must hold for all of them. The attribute `ties` may be set later, on the
        component, a member or its `follower`.
    **kwargs : dict
        The keywords of any Block. A `rule(block, *index)` fills `block.leader` and `block.follower`.

    Attributes
    ----------
    leader : Block
        A place for the leader's components. They may also stand anywhere else on the model.
    follower : Block
        The follower's variables, constraints and objective.
    """

    _ComponentDataClass = BilevelBlockData
    ties = "optimistic"  # for a block that was pickled without it

    # `declare_custom_block` can neither take a keyword of its own nor give a scalar block sub-blocks.
    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        scalar = not args or (len(args) == 1 and args[0] is UnindexedComponent_set)
        kind = (ScalarBilevelBlock if scalar else IndexedBilevelBlock) if cls is BilevelBlock else cls
        return super().__new__(kind)

    def __init__(
        self, *args: Any, follower_vars: Any = None, ties: str = "optimistic", **kwargs: Any
    ) -> None:
        Block.__init__(self, *args, **kwargs)
        self.ties = checked_ties(ties)
        self._follower_vars = Handover(self, "follower_vars", follower_vars)

    def construct(self, data: Any = None) -> None:
        """Build the members, and note whose variables are whose while their names still hold."""
        Block.construct(self, data)
        for handover in list(vars(self).values()):
            if isinstance(handover, Handover):
                handover.remember()


class ScalarBilevelBlock(BilevelBlockData, BilevelBlock):
    """A BilevelBlock without an index."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        BlockData.__init__(self, component=self)
        BilevelBlock.__init__(self, *args, **kwargs)
        self._data[None] = self
        self._index = UnindexedComponent_index
        self._declare_levels()

    display = Block.display


class IndexedBilevelBlock(BilevelBlock):
    """A BilevelBlock with one follower for each index."""

    def _ComponentDataClass(self, component: Block) -> BilevelBlockData:  # type: ignore[override]
        data = BilevelBlockData(component)
        data._declare_levels()
        return data


@ModelComponentFactory.register("A leader, an adversary and a follower that responds with an LP or a MILP.")
class TrilevelBlock(ScalarBilevelBlock):
    """A Block with the sub-blocks `leader`, `adversary` and `follower`, which decide in that order.

    The adversary has variables and constraints but no objective, since it makes the leader's as bad as it
    can. The leader owns everything else on the model. Its objective holds the follower's variables only as a
    positive multiple of the follower's objective, taken in the same sense. `lbp_global` solves such a model.

    Parameters
    ----------
    *args : Set
        An index set raises an error, since a model has one such block.
    adversary_vars, follower_vars : list or callable, optional
        Variables declared elsewhere that the adversary or the follower owns, as a list of Vars or of their
        members, or as a function of the block that returns such a list.
    **kwargs : dict
        The keywords of any Block. A `rule(block)` fills the three sub-blocks.

    Attributes
    ----------
    leader : Block
        A place for the leader's components. They may also stand anywhere else on the model.
    adversary : Block
        The adversary's variables and constraints.
    follower : Block
        The follower's variables, constraints and objective.

    Raises
    ------
    BilevelError
        If it is given an index set.
    """

    def __init__(
        self, *args: Any, adversary_vars: Any = None, follower_vars: Any = None, **kwargs: Any
    ) -> None:
        if args:
            raise ModelError("A TrilevelBlock takes no index. Declare one, and index the components in it.")
        if "ties" in kwargs:
            raise OptionError(
                "A TrilevelBlock takes no ties=, since tied responses cost the leader the same."
            )
        super().__init__(follower_vars=follower_vars, **kwargs)
        self._adversary_vars = Handover(self, "adversary_vars", adversary_vars)

    def _declare_levels(self) -> None:
        self.leader = Block()
        self.adversary = Block()
        self.follower = Block()
        add_guard(self, "use_lbp_global_for_a_TrilevelBlock")


def checked_ties(ties: Any) -> str:
    """The value of `ties=`. Raises OptionError if it is neither of the two."""
    if not (isinstance(ties, str) and ties in TIE_RULES):
        raise OptionError(f"ties is {ties!r}. Give 'optimistic' or 'pessimistic'.")
    return ties
