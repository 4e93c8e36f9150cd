"""Tokens, and where they wait: in lists, and on the calendar."""

from ctypes import sizeof

from models.compiled.records import Record, Token, address, as_token, compiled, inlined

TOKEN_BYTES = sizeof(Token)


class OutOfTokens(Exception):
    """The run needs more memory than it was given."""


@inlined
def new_token(run: Record) -> Record:
    if run.free:
        token = as_token(run.free)
        run.free = token.next
        return token
    if run.unused == run.end:
        raise OutOfTokens
    run.unused += TOKEN_BYTES
    return as_token(run.unused - TOKEN_BYTES)


@inlined
def discard(run: Record, token: Record) -> None:
    token.next = run.free
    run.free = address(token)


@inlined
def is_empty(head: int) -> bool:
    return bool(as_token(head).next == head)


@inlined
def insert_after(before: Record, token: Record) -> None:
    after = before.next
    token.previous, token.next = address(before), after
    before.next = as_token(after).previous = address(token)


@inlined
def append(head: int, token: Record) -> None:
    insert_after(as_token(as_token(head).previous), token)


@inlined
def take_first(head: int) -> Record:
    token = as_token(as_token(head).next)
    after = token.next
    as_token(head).next, as_token(after).previous = after, head
    return token


@inlined
def launch(run: Record, token: Record, action: int) -> None:
    """Have the token go on in this instant, after those that were launched before it."""
    token.action = action
    append(run.ready, token)


@inlined
def schedule(run: Record, token: Record, wait: float) -> None:
    """The calendar is a sorted list, which beats a heap at the sizes of real floors."""
    token.due = due = run.now + wait
    before = as_token(as_token(run.calendar).previous)
    while before.due > due:  # its head is due before all others
        before = as_token(before.previous)
    insert_after(before, token)


@compiled
def pause(run: Record, token: Record) -> None:
    """Stop the clock of a token that is on the calendar."""
    token.paused, token.left = 1, token.due - run.now
    as_token(token.previous).next, as_token(token.next).previous = token.next, token.previous


@compiled
def resume(run: Record, token: Record) -> None:
    if token.paused:
        token.paused = 0
        schedule(run, token, token.left)
