"""A client that uses nothing but gRPC and the stubs generated from `proto/`, with default settings.

    pip install grpcio-tools
    mkdir stubs
    python -m grpc_tools.protoc -I proto --python_out=stubs --grpc_python_out=stubs \\
        proto/tamarack/v1/*.proto
    PYTHONPATH=stubs python examples/stubs_client.py 127.0.0.1:7425
"""

import sys
from collections.abc import Iterable, Iterator

import grpc

from tamarack.v1 import tamarack_pb2 as api
from tamarack.v1 import tamarack_pb2_grpc as services  # type: ignore[attr-defined]

COLLECTION = "stubs-example"
PIECE_BYTES = 1 << 20


def load_requests(uri: str, xml: bytes) -> Iterator[api.LoadRequest]:
    """A document of any size goes in pieces that are well below gRPC's limit of 4 MiB."""
    yield api.LoadRequest(options=api.LoadOptions(collection=COLLECTION))
    for start in range(0, len(xml), PIECE_BYTES):
        end = start + PIECE_BYTES
        piece = api.FilePiece(uri="" if start else uri, data=xml[start:end], last=end >= len(xml))
        yield api.LoadRequest(pieces=[piece])


def items(responses: Iterable[api.QueryResponse]) -> Iterator[str]:
    """A long item comes in pieces too."""
    text = ""
    for response in responses:
        for item in response.items:
            text += item.text
            if not item.continues:
                yield text
                text = ""


def main(address: str) -> None:
    stub = services.TamarackServiceStub(grpc.insecure_channel(address))

    stub.Put(api.PutRequest(collection=COLLECTION, uri="a.xml", xml=b"<tree height='14'/>"))
    large = f"<notes>{'Needles turn gold in October. ' * 200_000}</notes>".encode()
    for progress in stub.Load(load_requests("notes.xml", large)):
        for problem in progress.problems:
            sys.exit(f"{problem.uri}: {problem.cause}")

    pieces = stub.Get(api.GetRequest(collection=COLLECTION, uri="notes.xml"))
    print("characters of the document:", sum(len(piece.xml) for piece in pieces))

    request = api.QueryRequest(
        collection=COLLECTION,
        text="declare variable $least external; //tree[@height > $least], string(/notes)",
        variables=[api.Variable(name="least", values=[api.Value(type="xs:integer", text="10")])],
    )
    tree, notes = items(stub.Query(request))
    print(tree, "and a string of", len(notes))

    try:
        list(stub.Query(api.QueryRequest(collection=COLLECTION, text="1 div 0")))
    except grpc.RpcError as error:
        print(error.code().name, error.details())


if __name__ == "__main__":
    main(sys.argv[1])
