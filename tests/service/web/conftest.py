from support.browser import chromium, site, visit, width

__all__ = ["chromium", "site", "visit", "width"]
