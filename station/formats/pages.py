"""The one set-up of Jinja, for every HTML page and report."""

import base64

import jinja2


def page_templates(*packages: str) -> jinja2.Environment:
    """Load the packages' `templates` folders. All text is escaped, and an unknown name fails."""
    return jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(each) for each in packages]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def png_address(picture: bytes) -> str:
    """Return an address that holds a picture, for a page that must be one file."""
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"
