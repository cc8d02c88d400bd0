"""The episodes of an order, a subset and an assignment."""

import numpy as np

from mec_gym.core.board import BOUND
from mec_gym.core.choices import ASSIGNMENT, ORDER, SUBSET
from mec_gym.core.episodes import Episodes
from mec_gym.core.layout import Layout
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import sizes_of


class OrderEpisodes(Episodes[Data]):
    """Each action names the user who is served next."""

    def planned(self, plan: Array) -> Array:
        waiting = np.take_along_axis(self.board.mask, plan, axis=1)
        return plan[np.arange(len(plan)), waiting.argmax(axis=1)]

    def pad_choice(self, choice: Array) -> Array:
        placed = choice[choice >= 0]
        return np.concatenate([placed, np.setdiff1d(np.arange(len(choice)), placed)])


class SubsetEpisodes(Episodes[Data]):
    """Action 0 closes the set, and action u + 1 admits user u."""

    def planned(self, plan: Array) -> Array:
        # With no member left to admit, every score is -inf and the first action, closing, wins.
        return self.myopic_actions(among=np.pad(plan > 0, ((0, 0), (1, 0))))


class AssignmentEpisodes(Episodes[Data]):
    """Items take turns, and the action is the option of the one that `board.deciding` names."""

    takes_turns = True

    def planned(self, plan: Array) -> Array:
        assert self.problem.choices is not None
        return plan[np.arange(len(plan)), self.board.deciding] - self.problem.choices.low


class PlainEpisodes(Episodes[Data]):
    """What plays a problem that has `choices`, and no episodes of its own. Items of an assignment
    take turns in their order, and the reward comes at the end.

    The one feature is an action's immediate gain: the change in the objective if the rest of the
    choice is filled in plainly. That scores every action, so it is worked out only on demand.
    """

    observation_kinds = ("raw", "features")
    _shows_gains = False

    def describe(self) -> tuple[Layout, int]:
        space = self._space = self.problem.choices.space(sizes_of(self.data))
        if space.exclusive and space.low == 0 and space.options < space.length:
            raise InputError(
                f"{space.length} items cannot each have one of {space.options} options"
            )
        actions = space.length + 1 if space.kind == SUBSET else space.options
        return Layout(actions, ("gain",)), space.length

    def keep_features(self) -> None:
        self._shows_gains = True

    def begin(self, envs: Array) -> None:
        board, subset = self.board, self._space.kind == SUBSET
        board.choice[envs], board.step[envs], board.mask[envs] = 0 if subset else -1, 0, 1
        board.done[envs], board.invalid[envs], board.scale[envs] = False, False, 1
        board.deciding[envs] = 0 if self.takes_turns else -1
        plain = self._filled(board.choice[envs])
        for choice in (1 - plain, plain) if subset else (plain,):  # the last that has a size
            rows = board.row[envs]
            objective = score_choices(self.problem, self.data, rows, choice)[0]
            size = np.abs(objective - self.problem.offset(self.data, rows))
            board.scale[envs] = np.where((size > 0) & np.isfinite(size), size, board.scale[envs])
        self._show()

    def step(self, actions: Array) -> None:
        board, space, live = self.board, self._space, np.flatnonzero(~self.board.done)
        board.invalid[live] = board.mask[live, actions[live]] == 0
        played = np.where(board.invalid[live], board.mask[live].argmax(axis=1), actions[live])
        board.choice[live] = self._after(live, played)
        board.step[live] += 1
        if space.kind == SUBSET or space.exclusive:
            board.mask[live, played] = (played == 0) & (space.kind == SUBSET or space.low < 0)
        closed = (played == 0) & (space.kind == SUBSET)
        board.done[live] = closed | (board.step[live] == space.length)
        board.mask[board.done] = np.arange(self.layout.actions) == 0
        if self.takes_turns:
            board.deciding[:] = np.where(board.done, -1, board.step)
        self._show()

    def _after(self, envs: Array, actions: Array) -> Array:
        """The partial choices after these actions."""
        choice, each = self.board.choice[envs], np.arange(len(envs))
        if self._space.kind == SUBSET:
            choice[each[actions > 0], actions[actions > 0] - 1] = 1
        else:
            choice[each, self.board.step[envs]] = actions + self._space.low
        return choice

    def _filled(self, choices: Array) -> Array:
        """Whole choices: the undecided items get the lowest options that are free."""
        space = self._space
        if not space.exclusive or space.low < 0:
            return np.maximum(choices, space.low)
        taken = np.zeros((len(choices), space.options + 1), np.bool_)  # -1 lands in the last column
        taken[np.arange(len(choices))[:, None], choices] = True
        free = taken[:, :-1].argsort(axis=1, kind="stable")
        turn = np.maximum(0, (choices < 0).cumsum(axis=1) - 1)
        return np.where(choices < 0, np.take_along_axis(free, turn, axis=1), choices)

    def pad_choice(self, choice: Array) -> Array:
        return self._filled(choice[None])[0]

    def _gains(self) -> Array:
        """By environment and action. An action that ends in no feasible choice has the least."""
        board = self.board
        env, action = np.nonzero(board.mask * ~board.done[:, None])
        envs = np.arange(len(board.done))
        choices = self._filled(np.vstack([board.choice, self._after(env, action)]))
        objective = score_choices(self.problem, self.data, board.row[np.r_[envs, env]], choices)[0]
        now, after = np.split(as_losses(self.problem, objective), [len(envs)])
        gains = np.zeros(board.mask.shape)
        gains[env, action] = (np.where(np.isinf(now), 0, now)[env] - after) / board.scale[env]
        return np.maximum(gains, -np.finfo(float).max)

    def _show(self) -> None:
        if self._shows_gains:
            self.board.observation[:] = self._gains().clip(-BOUND, BOUND)

    def myopic_actions(self, among: Array | None = None) -> Array:
        legal = self.board.mask > 0
        return np.where(legal if among is None else legal & among, self._gains(), -np.inf).argmax(1)


class PlainOrder(PlainEpisodes[Data], OrderEpisodes[Data]):
    scratch = ()


class PlainSubset(PlainEpisodes[Data], SubsetEpisodes[Data]):
    scratch = ()

    def planned(self, plan: Array) -> Array:
        return np.pad(plan > self.board.choice, ((0, 0), (1, 0))).argmax(axis=1)


class PlainAssignment(PlainEpisodes[Data], AssignmentEpisodes[Data]):
    scratch = ()

    def decided(self) -> Array:
        return np.arange(self._space.length) < self.board.step[:, None]


PLAIN = {ORDER: PlainOrder, SUBSET: PlainSubset, ASSIGNMENT: PlainAssignment}
