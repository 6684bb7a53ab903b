"""Files put to a station."""


def upload(api, files):
    """Gives the upload's path. A file's content is bytes or a path."""
    url = f"uploads/{api.post('uploads').json()['id']}"
    for name, content in files.items():
        api.put(
            f"{url}/files/{name}", content=content if isinstance(content, bytes) else content.read_bytes()
        )
    return url
