"""`emdr20d archive`: a folder for each site, which each run brings up to date.

    daemon -> fetching -> the state: new events, with the cursor -> filing -> a day's three files

Each arrow is one step that a kill either leaves undone or done. So no event is fetched twice, and
filing can always be done again.
"""
