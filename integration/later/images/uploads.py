"""Keeps what is PUT to it in its media folder."""


def serve(request, start_response):
    if request["REQUEST_METHOD"] == "PUT":
        with open("media/upload", "wb") as file:
            file.write(request["wsgi.input"].read())
    start_response("200 OK", [])
    return [b"ok"]
