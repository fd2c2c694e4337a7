"""A front end's settings as attributes, in its repr and in its pickles."""

from __future__ import annotations

import difflib
import warnings
from typing import Any, ClassVar, Generic, Self, TypeVar

from obppp_plugins._engine.engine import Engine
from obppp_plugins._front_end.settings import Settings

_Settings = TypeVar("_Settings", bound=Settings)

_LIKE_A_SETTING = 0.8  # of difflib; at its default of 0.6, a "name" or a "note" would pass for a slip
_OTHER_NAMES = {"noise_model": "noise", "backend": "mode", "timeout": "time_limit"}


class Setting:
    """An argument of the constructor as an attribute. An assignment counts from the next call on.

    A user's subclass may be older than the setting, and use its name for something else. So what the setting
    cannot take becomes that subclass's own attribute, which reads back as it was given.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, front_end: FrontEnd[Any] | None, owner: type) -> Any:
        if front_end is None:
            return self
        own = vars(front_end)
        return own[self._name] if self._name in own else front_end._obppp.attribute(self._name)

    def __set__(self, front_end: FrontEnd[Any], value: Any) -> None:
        own, name = vars(front_end), self._name
        is_subclass = "_settings_type" not in vars(type(front_end))
        if "_obppp" not in own or (is_subclass and self._is_foreign(value)):
            own[name] = value
            return
        settings = front_end._obppp
        try:
            own["_obppp"] = type(settings)(settings.values | {name: value}, settings)
            own.pop(name, None)
        except (TypeError, ValueError) as error:
            if not is_subclass:
                raise
            message = f"'{name}' is kept as {type(front_end).__name__}'s own attribute, and has no effect."
            warnings.warn(f"{message} As a setting it is refused: {error}", stacklevel=3)
            own[name] = value

    def _is_foreign(self, value: Any) -> bool:
        """Return whether a subclass clearly does not mean the setting, so that it needs no warning."""
        return False


class FrontEnd(Generic[_Settings]):
    """The base of the estimator, the simulator and the sampler.

    A front end names its `_settings_type`, declares a `Setting` for each argument of its own, and calls
    `_configure` from its constructor. Its code reads `_obppp`, the current settings, and never the public
    attributes: a user's subclass may have taken those over, and any plainer private name too.
    """

    _settings_type: ClassVar[type[Settings]]
    _obppp: _Settings

    noise, truncation, method, time_limit, seed = Setting(), Setting(), Setting(), Setting(), Setting()
    max_memory, threads, executor, progress = Setting(), Setting(), Setting(), Setting()

    def _configure(self, arguments: dict[str, Any]) -> None:
        """Check and adopt the settings among the arguments, which may be a constructor's `locals()`."""
        known = self._settings_type.DEFAULTS
        vars(self)["_obppp"] = self._settings_type({k: arguments[k] for k in known if k in arguments})

    @property
    def _engine(self) -> Engine:
        return self._obppp.engine

    def __setattr__(self, name: str, value: Any) -> None:
        is_new = not name.startswith("_") and name not in vars(self)
        if is_new and "_settings_type" in vars(type(self)) and name not in (known := self._obppp.DEFAULTS):
            near = difflib.get_close_matches(_OTHER_NAMES.get(name, name), known, 1, _LIKE_A_SETTING)
            if near:
                message = f"{type(self).__name__} has no setting '{name}', so this attribute has no effect."
                warnings.warn(f"{message} Did you mean '{near[0]}'?", stacklevel=2)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        shown = (f"{name}={text}" for name, text in self._obppp.shown().items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """Return the constructor's arguments, without live objects, and the user's own attributes."""
        attributes = {name: value for name, value in vars(self).items() if name != "_obppp"}
        return {"arguments": self._obppp.stored(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_engine" in state:
            state = {"arguments": self._settings_type.of_release_0_1(state), "attributes": state}
        self._configure(state["arguments"])
        vars(self).update(state["attributes"])

    def __copy__(self) -> Self:
        """Return a copy that, unlike a pickled one, keeps the executor and a backend's connection."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _obppp=type(self._obppp)(self._obppp.changed(), self._obppp))
        return twin
