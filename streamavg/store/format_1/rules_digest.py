"""The digest by which store format 1 knows the rules that made a tag's averages.

The digest is taken of a text in which each key is written out below. The words in that text belong to the
format. They stay as they are when a class or a field in the code gets another name.
"""

import hashlib

from streamavg.core.averaging.tag_rules import ActiveWhen, Condition, TagRules
from streamavg.core.effects import EffectRule
from streamavg.core.saved_effects import saved_effect
from streamavg.model.checked_model import Model
from streamavg.store.identity.rules import stated_keys

_RELEASED_KEYS = set(
    """was description unit total weight totalisation source address instrument method aggregate max_gap interval
    sample_interval clock_resolution valid_range cutoff accept_uncertain active_when max_rate rollover calibrations
    uncertainty""".split()  # noqa: SIM905
)

_EFFECT = (
    "Effect(name={!r}, persistence={!r}, correlation_time={!r}, dof={!r}, distribution={!r}, "
    "correlated={!r}, ar={!r}, ma={!r})"
)


def is_by_todays_rules(model: Model, tag: str, digest: str) -> bool:
    """Tells whether a digest from format 1 is that of a tag's rules today."""
    rules = model.tags[tag].rules
    # The digest knows nothing of keys and conditions that came later.
    keys = {key for name in (tag, *rules.switches) for key in stated_keys(model.declarations.tables[name])}
    if not keys <= _RELEASED_KEYS or not isinstance(rules.active_when, Condition | None):
        return False
    switch = model.tags[rules.active_when.tag].rules if rules.active_when else None
    return digest == rules_digest(rules, switch)


def rules_digest(rules: TagRules, switch: TagRules | None) -> str:
    """Returns the digest of a tag's rules and those of the tag that its `active_when` names."""
    text = f"({_tag_text(rules)}, {_tag_text(switch) if switch else None})"
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _tag_text(rules: TagRules) -> str:
    effects = ", ".join(map(_effect_text, rules.uncertainty)) + ("," if len(rules.uncertainty) == 1 else "")
    return (
        f"Recipe(method={rules.method!r}, is_rate={rules.is_rate!r}, max_gap={rules.max_gap!r}, "
        f"valid_range={rules.valid_range!r}, cutoff={rules.cutoff!r}, "
        f"accept_uncertain={rules.accept_uncertain!r}, sample_interval={rules.sample_interval!r}, "
        f"interval={rules.interval!r}, max_rate={rules.max_rate!r}, rollover={rules.rollover!r}, "
        f"active_when={_condition_text(rules.active_when)}, errors=({effects}), "
        f"good_completeness={rules.good_completeness!r}, confidence_factor={rules.confidence_factor!r}, "
        f"clock_resolution={rules.clock_resolution!r}, totalisation={rules.totalisation!r})"
    )


def _condition_text(condition: ActiveWhen | None) -> str:
    if not isinstance(condition, Condition):
        return "None"
    return (
        f"Condition(tag={condition.tag!r}, comparison={condition.comparison!r}, "
        f"threshold={condition.threshold!r})"
    )


def _effect_text(rule: EffectRule) -> str:
    return (
        f"ErrorRule(effect={_EFFECT.format(*saved_effect(rule.effect))}, absolute={rule.absolute!r}, "
        f"fraction={rule.fraction!r}, bands={rule.bands!r}, drift_time={rule.drift_time!r}, "
        f"calibrations={rule.calibrations!r})"
    )
