"""The errors that nsolve raises."""

import re


def with_single_quotes(message: str) -> str:
    """Pyomo puts a name like 'corn price' in quotes, and a message would put those in its own."""
    message = re.sub(r"(?<![\w\[,'])''([^'\n]+)'", r"'\1", message)
    return re.sub(r"\.'([^'\n]+)''", r".\1'", message)


class ModelError(ValueError):
    """The model is ill-formed or unsupported. The message names the component and the remedy."""

    def __str__(self) -> str:
        return with_single_quotes(super().__str__())
