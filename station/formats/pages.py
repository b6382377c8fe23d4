"""The one set-up of Jinja, for every HTML page and report."""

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
