from tests.support.sites import shared_site, site  # noqa: F401
