"""Running `project` on a few lines."""

from support import retrain, split_lines, write


def identity(line):
    return " ".join(f"{n}-{n}" for n in range(len(line.split())))


def project(annotations, text, links=None, status=0, **options):
    """Each argument is a line or a list of them. By default, the links are the identity over the text's words."""
    annotations, text, links = ([each] if isinstance(each, str) else each for each in (annotations, text, links))
    given = write("links", map(identity, text) if links is None else links)
    return retrain(
        "project", write("annotations", annotations), write("text", text), links=given, status=status, **options
    )


def projected(*given, **options):
    """Return the one line of the output, or all of them if there are several."""
    lines = split_lines(project(*given, **options).stdout)
    return lines[0] if len(lines) == 1 else lines
