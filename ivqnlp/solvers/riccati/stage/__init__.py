"""The site's model as the Riccati method sees it.

The method calls only `seam`, on the `Model` of `fields`.
"""
