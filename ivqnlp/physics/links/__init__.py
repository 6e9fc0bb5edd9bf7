"""What ties steps together by more than the charge.

Each link is a module with the same four functions, and `combined` calls them all:

- `add_rows` states the link as linear rows over the steps' flows, and variables of its own with their costs.
- `review` prices a finished course and measures its excess, from the user's numbers and not from the rows.
- `carry` works out what the link must remember once a part of a course has passed.
- `narrow` says how far a course's first step may depart from it, for answering the meter between plans.
"""
