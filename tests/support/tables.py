def table(header, rows):
    """Print in Markdown, as the docs have it."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
