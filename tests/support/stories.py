"""Random stories of events, and how to shorten one that fails.

A story of a hospital takes seconds to live, and Hypothesis would live it hundreds of times to shrink it.
Here any event may be left out, so a few dozen tries are enough.
"""

import inspect
from random import Random
from typing import NamedTuple


class Event(NamedTuple):
    method: str
    arguments: dict

    def __str__(self):
        return f"{self.method}({', '.join(f'{name}={value!r}' for name, value in self.arguments.items())})"


def event(weight=1, **choices):
    """Make a method an event, with the values that each argument can have. The simplest value comes first."""

    def declare(method):
        method.weight, method.choices = weight, choices
        return method

    return declare


def write_story(world, opening, seed, length):
    """Return the `opening` event of the class `world`, followed by random ones.

    Each story leaves out some kinds of event, so that the others meet more often.
    """
    random = Random(seed)
    methods = [
        method for _, method in inspect.getmembers(world) if hasattr(method, "choices") and method is not opening
    ]
    methods = [method for method in methods if method.weight > 1 or random.random() < 0.6]
    drawn = random.choices(methods, [method.weight for method in methods], k=length)
    return [
        Event(method.__name__, {name: random.choice(values) for name, values in method.choices.items()})
        for method in (opening, *drawn)
    ]


def shrink_story(world, story, fails):
    """Return a story that `fails` too, with as few events and as simple arguments as could be found."""
    size = len(story) // 2
    while size:
        for end in range(len(story), size, -size):
            shorter = story[: end - size] + story[end:]
            if fails(shorter):
                story = shorter
        size //= 2
    for position, (method, arguments) in enumerate(story):
        for name, (simplest, *_) in getattr(world, method).choices.items():
            simpler = [*story[:position], Event(method, arguments | {name: simplest}), *story[position + 1 :]]
            if arguments[name] != simplest and fails(simpler):
                story, arguments = simpler, simpler[position].arguments
    return story
