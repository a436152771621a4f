"""Users' names, which become file names."""

import re
import unicodedata

from .._errors import InputError

EVE = "eve"
_NAME = re.compile(r"\w([\w -]{0,38}\w)?")


def composed(name: str) -> str:
    """One spelling for a name, whether its accents were typed with their letters or after them."""
    return unicodedata.normalize("NFC", name)


def check_names(names: list[str] | tuple[str, ...]) -> None:
    """Names become file names, also where case and the spelling of accents are ignored."""
    folded = [composed(name).casefold() for name in names]
    for name, plain in zip(names, folded, strict=True):
        # Many scripts have marks that no letter absorbs. After a letter, they count as letters.
        letters = "".join(
            "a"
            if at and name[at - 1] not in " -" and unicodedata.category(each)[0] == "M"
            else each
            for at, each in enumerate(name)
        )
        if not _NAME.fullmatch(letters):
            raise InputError(
                f"name = {name!r} cannot be a file name. Use up to 40 letters, digits and _, "
                "with - or spaces only inside, and no path."
            )
        if folded.count(plain) > 1:
            raise InputError(f"duplicate name {name!r} (case is ignored). Give each user its own.")
        if plain == EVE:
            raise InputError(f"name = {name!r} is kept for the eavesdropper. Choose another.")
