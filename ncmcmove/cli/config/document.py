"""Reading a YAML file into plain data."""

from pathlib import Path
from typing import Any

import yaml

from ncmcmove.errors import NCMCError, suggest


def read_document(path: Path) -> Any:
    try:
        # As bytes, so that YAML picks the encoding from a byte-order mark.
        return yaml.safe_load(path.read_bytes())
    except FileNotFoundError:
        neighbours = [file.name for file in path.parent.glob("*.y*ml")]
        raise NCMCError(f"There is no run file {path}.{suggest(path.name, neighbours)}") from None
    except OSError as error:
        raise NCMCError(f"Cannot read the run file {path}: {error.strerror}.") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise NCMCError(
            f"{path}{line}: not valid YAML: {error.problem}. "
            'Indent with spaces, and put selections in quotes, as in ":LIG@C9".'
        ) from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise NCMCError(f"{path} is not a YAML text file: {error}") from error
