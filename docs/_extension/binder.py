"""The address that opens a lesson on mybinder.org."""

from urllib.parse import quote, urlsplit

from sphinx.errors import ConfigError


def address(repository: str, notebook: str) -> str:
    """``notebook`` is a file name in ``notebooks/``, on the repository's default branch."""
    repository = repository.strip().rstrip("/")
    parts = urlsplit(repository)
    name = parts.path.strip("/").removesuffix(".git")
    on_github = parts.netloc.lower().removeprefix("www.") == "github.com"
    is_plain = parts.scheme == "https" and not (
        "@" in parts.netloc or parts.query or parts.fragment
    )
    if not (is_plain and parts.netloc and name) or (on_github and name.count("/") != 1):
        raise ConfigError(  # The address is not repeated, since it may hold a password.
            "OFE_TEACH_REPOSITORY must be the public address of a git repository, in the form "
            "https://HOST/OWNER/NAME, with no user name or password. Mend it, or leave it unset."
        )
    source = f"gh/{quote(name)}" if on_github else f"git/{quote(repository, safe='')}"
    return f"https://mybinder.org/v2/{source}/HEAD?urlpath=lab/tree/notebooks/{quote(notebook)}"
