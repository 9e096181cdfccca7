"""`emdr20d centre`: every station on one page, and a person hears when one goes quiet.

    a watcher for each site --.
    an archiver for each site -+-> the loop: overview -> alerts -> the notifier, the page, metrics
    the relay ----------------'

The rule: whatever talks to a site has a thread and a connection of its own, and hands over only
immutable values. So nothing that one site does can delay another, or the loop.
"""
