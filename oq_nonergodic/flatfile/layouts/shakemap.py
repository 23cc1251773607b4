"""The table that `shakemap_folders` makes of ShakeMap's input folders."""

import numpy as np

from oq_nonergodic.flatfile.columns import MECHANISM_WORDS
from oq_nonergodic.flatfile.draft import Draft
from oq_nonergodic.flatfile.layouts.layout import FlatfileLayout

# Two columns of text: why a row cannot be used, and what was done to its channels.
LEFT_OUT, NOTES = "shakemap_left_out", "shakemap_notes"


def _screen(draft: Draft) -> None:
    draft.taken.update((LEFT_OUT, NOTES))
    reasons, notes = draft.text(LEFT_OUT), draft.text(NOTES)
    for reason in filter(None, np.unique(reasons).tolist()):
        draft.leave_out(reasons == reason, reason)
    for note in sorted({note for some in set(notes.tolist()) for note in some.split("; ")} - {""}):
        draft.mark(np.char.find(notes, note) >= 0, note.replace("(s)", "s"))
    draft.mark(draft.kept.copy(), "magnitude of unstated scale taken as Mw")


LAYOUT = FlatfileLayout(
    name="shakemap",
    title="ShakeMap input folders",
    marks=(LEFT_OUT,),
    columns={},
    component=lambda table: "geometric mean",
    screen=_screen,
    mechanism_words=MECHANISM_WORDS | {"rs": "TF"},
)
