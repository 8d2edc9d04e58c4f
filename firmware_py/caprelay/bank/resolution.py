"""What a wiring can and cannot tell apart, from the signatures alone."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from caprelay.bank.balance import Balance

# Transformer errors blur signatures that are closer than this part of their length.
ALIKE = 0.12


def lookalike_groups(balance: Balance) -> list[tuple[int, ...]]:
    """For each location, all those (itself included) whose single failure looks the same."""
    signatures = balance.signatures.T
    groups: list[list[int]] = []
    for k, signature in enumerate(signatures):
        # One equation that tells them apart is enough, however small its share.
        blur = ALIKE * np.abs(signature) + 0.01 * np.linalg.norm(signature)
        group = next((g for g in groups if (np.abs(signatures[g[0]] - signature) < blur).all()), None)
        if group is None:
            groups.append([k])
        else:
            group.append(k)
    return [next(tuple(group) for group in groups if k in group) for k in range(len(signatures))]


def simultaneous_lookalikes(balance: Balance) -> list[tuple[tuple[int, ...], int | None]]:
    """Sets of failures at one instant that read as one other failure, or (None) as none at all."""
    signatures = balance.signatures.T
    visible = [k for k, seen in enumerate(balance.visible()) if seen]
    found: list[tuple[tuple[int, ...], int | None]] = []
    for size in (2, 3):
        for members in combinations(visible, size):
            if any(set(smaller) < set(members) for smaller, _ in found):
                continue
            total = signatures[list(members)].sum(axis=0)
            blur = ALIKE * max(np.linalg.norm(signatures[k]) for k in members)
            if np.linalg.norm(total) < blur:
                found.append((members, None))
            elif size == 2:
                found += [(members, k) for k in visible
                          if k not in members and np.linalg.norm(total - signatures[k]) < blur][:1]
    return found


def mirrored_pairs(balance: Balance) -> list[tuple[int, int]]:
    """Locations at which one failure undoes the other in every residual, and neither moves the driving waves."""
    moves_drive = np.abs(balance.moves[[balance.roles.index(role) for role in balance.drive]]).sum(axis=0) > 1e-6
    signatures, seen = balance.signatures.T, balance.visible()
    return [(a, b) for a, b in combinations(range(len(seen)), 2)
            if seen[a] and not (moves_drive[a] or moves_drive[b])
            and np.linalg.norm(signatures[a] + signatures[b]) < ALIKE * np.linalg.norm(signatures[a])]
