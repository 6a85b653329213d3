"""What a conversion tells its user."""

from dataclasses import dataclass, field

from pydantic import BaseModel


@dataclass
class Notes:
    """All that a conversion assumed or lost. Each sentence is kept once, with what it concerns."""

    assumed: dict[str, list[str]] = field(default_factory=dict)
    lost: dict[str, list[str]] = field(default_factory=dict)
    found: dict[str, list[str]] = field(default_factory=dict)
    narrowed: dict[str, list[str]] = field(default_factory=dict)
    unchecked: list[str] = field(default_factory=list)  # those of `assumed` that results repeat

    def assume(self, sentence: str, *subjects: str) -> None:
        """Note a choice that the source left open."""
        self.assumed.setdefault(sentence, []).extend(subjects)

    def cannot_check(self, sentence: str, *subjects: str) -> None:
        """Note an assumption on which a verdict rests, so that every result must repeat it."""
        self.assume(sentence, *subjects)
        self.unchecked.append(sentence)

    def narrow(self, sentence: str, *subjects: str) -> None:
        """Note a bound that is stricter than the source's."""
        self.narrowed.setdefault(sentence, []).extend(subjects)

    def tell(self, sentence: str, *subjects: str) -> None:
        """Note something that was read or measured."""
        self.found.setdefault(sentence, []).extend(subjects)

    def lose(self, sentence: str, *subjects: str) -> None:
        """Note something of the source that our formats cannot say."""
        self.lost.setdefault(sentence, []).extend(subjects)

    def unknown_keys(self, table: BaseModel, subject: str, *harmless: str) -> None:
        """Note the keys of a source's table that were not read."""
        for key, value in (table.model_extra or {}).items():
            if value and key not in harmless:
                self.lose(f"The key `{key}`.", subject)

    def sections(self) -> dict[str, list[str]]:
        """The sentences under their headings."""
        return {
            title: [_with_subjects(*note) for note in notes.items()]
            for title, notes in (
                ("Found", self.found),
                ("Assumed", self.assumed),
                ("Narrowed", self.narrowed),
                ("Not carried over", self.lost),
            )
            if notes
        }

    def assumptions(self) -> list[str]:
        """For a catalogue's key `assumptions`."""
        return [_with_subjects(s, self.assumed[s]) for s in dict.fromkeys(self.unchecked)]


def _with_subjects(sentence: str, subjects: list[str]) -> str:
    return f"{sentence} ({', '.join(dict.fromkeys(subjects))})" if subjects else sentence
