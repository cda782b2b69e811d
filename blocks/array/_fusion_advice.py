"""What `fuse` warns of: stations that are missing, clocks that differ, and fixes in doubt."""

from collections.abc import Callable, Iterable

from rtfield.array.fusion.fuser import Feed, Fuser

_WAITING_ROUNDS = 30  # before a station's absence, or a doubt, is worth a warning
_DOUBTS = {
    "ambiguous": "the bearings can be paired in more than one way, and neither activity nor band "
    "tells which, so their crossings are only candidates; another station would settle it",
    "contradicted": "three stations hear one source but their bearings do not meet, so its "
    "crossings are only candidates; check each heading_deg and position",
    "mirrored": "an array cannot tell front from back, and the bearings cross on both sides, so "
    "those crossings are only candidates; give its station a side or a sector",
    "parallel": "bearings to one source are nearly parallel, so its distance is unknown and it is "
    "only a candidate; the stations must stand further apart, and not in line with it",
}


class Advice:
    """Watches a `Fuser`, and says each thing once, or when a station's state changes."""

    def __init__(self, names: list[str], fuser: Fuser, warn: Callable[[str], None]) -> None:
        self._names, self._fuser, self._warn = names, fuser, warn
        self._states = ["waiting"] * len(names)
        self._dated: dict[int, bool] = {}
        self._said, self._rounds = set[str](), 0

    def note_clock(self, index: int, dated: bool) -> None:
        """Note whether a station knows its time in UTC."""
        self._dated[index] = dated
        if len(set(self._dated.values())) > 1 and len(self._dated) == len(self._names):
            undated = self._listed(n for n, known in sorted(self._dated.items()) if not known)
            self._once(f"no start in UTC is known for {undated}, so it is taken to be the others'")

    def give(self) -> None:
        """Warn of what the latest round has shown."""
        self._rounds += 1
        for index, (name, feed) in enumerate(zip(self._names, self._fuser.feeds, strict=True)):
            before, self._states[index] = self._states[index], feed.state
            if feed.state == "waiting" and self._rounds == _WAITING_ROUNDS:
                self._warn(f"nothing has come from {name} yet; going on without it")
            elif feed.state != before:
                self._give_change(name, feed)
            if abs(offset_s := feed.history.offset_s) > feed.history.span_s:
                self._once(
                    f"by its activity, {name} began {abs(offset_s):.1f} s "
                    f"{'later' if offset_s > 0 else 'earlier'} than its times say; that is "
                    "allowed for in matching, but give each start if sources move"
                )
        if self._fuser.contested >= _WAITING_ROUNDS and self._rounds % _WAITING_ROUNDS == 0:
            self._give_doubts()

    def _give_change(self, name: str, feed: Feed) -> None:
        if feed.state == "silent":
            self._warn(f"{name} is silent since {feed.last_s:.1f} s; going on without it")
        elif feed.state == "out of step":
            self._once(f"the times of {name} are far from the others'; check its clock or start")
        elif self._rounds > _WAITING_ROUNDS / 3:
            self._warn(f"{name} joins at {feed.last_s:.1f} s")

    def conclude(self) -> bool:
        """Say what is left to say at the end. Return whether a station was missing altogether."""
        fuser = self._fuser
        if absent := [n for n, feed in enumerate(fuser.feeds) if not feed.report]:
            self._warn(f"nothing came from {self._listed(absent)}")
        if alone := fuser.alone():
            spans = (
                f"{self._names[n]} {feed.first_s:.1f} to {feed.last_s:.1f} s"
                for n, feed in enumerate(fuser.feeds)
                if feed.report
            )
            self._warn(
                f"the times of {self._listed(alone)} overlap no other station's "
                f"({', '.join(spans)}); check the clocks, or give each station its start"
            )
        elif not self._give_doubts() and not fuser.register.distinct():
            self._warn(
                "no two stations' sources matched in activity, band and bearing; check that they "
                "recorded at the same time, and each heading_deg and position"
                if fuser.contested
                else "no two stations heard a source at the same time, so none can be placed"
            )
        return bool(absent)

    def _give_doubts(self) -> bool:
        doubts = [_DOUBTS[fix.doubt] for fix in self._fuser.lasting_candidates() if fix.doubt]
        if strays := self._fuser.lasting_strays():
            doubts.append(
                f"the bearings of {self._listed(strays)} contradict another station's that hears "
                "the same source; check heading_deg, the position and the order of the channels"
            )
        if blends := self._fuser.lasting_blends():
            doubts.append(
                f"at {self._listed(blends)}, two sources seem to share one bearing, so one may be "
                "missing or misplaced; a larger array there, or another station, would part them"
            )
        for text in doubts:
            self._once(text)
        return bool(doubts)

    def _listed(self, indices: Iterable[int]) -> str:
        *others, last = (self._names[index] for index in indices)
        return f"{', '.join(others)} and {last}" if others else last

    def _once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._warn(text)
