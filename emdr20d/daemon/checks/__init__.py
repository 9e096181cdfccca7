"""A small state machine for each alert. No I/O; time is an argument.

A check is told whether its alert is active, and answers with a Transition only to change that.
"""
