"""The Language Server Protocol, on standard input and output."""

import asyncio
import contextlib
import gc
import os
import re
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, TypeVarTuple

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from epispec.diagnostics import Diagnostic, Error, Place, Source, held_notices
from epispec.lsp.buffer import Buffer
from epispec.lsp.edits import Edit, fix_of, renamed, uses
from epispec.lsp.help import choices, description
from epispec.lsp.occurrences import Occurrence
from epispec.model.pictures import Pictures

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_MOST_DIAGNOSTICS = 200
_PAUSE = 0.4  # seconds without typing, before the variants that haven't changed are checked
_KINDS = {
    "name": types.CompletionItemKind.Variable,
    "level": types.CompletionItemKind.EnumMember,
    "function": types.CompletionItemKind.Function,
    "keyword": types.CompletionItemKind.Keyword,
}


class Server(LanguageServer):
    """Checks run one at a time in a thread of their own, so that a slow one holds no other answer up."""

    def __init__(self, version: str) -> None:
        super().__init__("epispec", version, text_document_sync_kind=types.TextDocumentSyncKind.Incremental)
        self.buffers: dict[str, Buffer] = {}
        self.found: dict[str, tuple[Buffer, list[Diagnostic]]] = {}  # what was last published
        self._checks: dict[str, asyncio.Task[None]] = {}
        self._worker = ThreadPoolExecutor(1)

    def changed(self, uri: str) -> None:
        path = to_fs_path(uri) if uri.startswith("file:") else None
        text = self.workspace.get_text_document(uri).source
        self.buffers[uri] = buffer = Buffer(text, Path(path) if path else None, self.buffers.get(uri))
        if uri in self._checks:
            self._checks[uri].cancel()
        self._checks[uri] = asyncio.ensure_future(self._check(uri, buffer))

    def closed(self, uri: str) -> None:
        if uri in self._checks:
            self._checks.pop(uri).cancel()
        self.buffers.pop(uri, None)
        self.found.pop(uri, None)
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, []))

    async def in_turn(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)

    async def checked(self, uri: str) -> Buffer:
        """The buffer, once some state of it has been checked."""
        while uri not in self.found and uri in self._checks and not self._checks[uri].done():
            await asyncio.sleep(0.01)
        return self.buffers.get(uri) or Buffer("", None)

    async def _check(self, uri: str, buffer: Buffer) -> None:
        if uri in self.found:
            urgent = await self.in_turn(_urgent_variants, buffer, *self.found[uri])
            self._publish(uri, buffer, await self.in_turn(buffer.check, urgent))
            await asyncio.sleep(_PAUSE)
        found = await self.in_turn(buffer.check, None)
        if self.found.get(uri) != (buffer, found):
            self._publish(uri, buffer, found)

    def _publish(self, uri: str, buffer: Buffer, found: list[Diagnostic]) -> None:
        self.found[uri] = buffer, found
        shown = [self.shown(buffer, diagnostic) for diagnostic in found[:_MOST_DIAGNOSTICS]]
        version = self.workspace.get_text_document(uri).version
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, shown, version))

    def shown(self, buffer: Buffer, diagnostic: Diagnostic) -> types.Diagnostic:
        """One in another file stands on the first line that names a file."""
        place, message = diagnostic.place, diagnostic.message
        if place is None or not buffer.is_own(place):
            message = f"{place!r}: {message}" if place else message
            naming = re.search(
                r"^(extends|combine)\b.*|\b(table|series|levels)\(.*", buffer.source.text, re.M
            )
            place = Place(buffer.source, *(naming.span() if naming and place else (0, 0)))
        is_error = diagnostic.severity == "error"
        return types.Diagnostic(
            self.range_of(place),
            f"{message}\nhint: {diagnostic.hint}" if diagnostic.hint else message,
            types.DiagnosticSeverity.Error if is_error else types.DiagnosticSeverity.Warning,
            diagnostic.code,
            source="epispec",
        )

    def range_of(self, place: Place) -> types.Range:
        def position(offset: int) -> types.Position:
            spot = Place(place.source, offset, offset)
            before = place.source.line(spot.line)[: spot.column - 1]
            return types.Position(spot.line - 1, self.workspace.position_codec.client_num_units(before))

        return types.Range(position(place.start), position(place.end))

    def offset_of(self, source: Source, position: types.Position) -> int:
        if position.line >= len(source.line_starts):
            return len(source.text)
        line, on_it = source.line(position.line + 1), types.Position(0, position.character)
        column = self.workspace.position_codec.position_from_client_units([line + "\n"], on_it).character
        return source.line_starts[position.line] + min(column, len(line))

    async def pointed_at(self, params: Any) -> tuple[Buffer, Occurrence | None]:  # any with a position
        buffer = await self.checked(params.text_document.uri)
        return buffer, buffer.at(self.offset_of(buffer.source, params.position))

    def workspace_edit(self, uri: str, edits: list[Edit]) -> types.WorkspaceEdit:
        return types.WorkspaceEdit({uri: [types.TextEdit(self.range_of(place), new) for place, new in edits]})


def _urgent_variants(buffer: Buffer, earlier: Buffer, found: list[Diagnostic]) -> set[str]:
    """Those that were edited, and those that were at fault."""
    faulty = (earlier.variant_at(diagnostic.place) for diagnostic in found if diagnostic.place)
    edited = buffer.variant_texts().items() - earlier.variant_texts().items()
    return {*(name for name, _ in edited), *(variant.name.text for variant in faulty if variant)}


def _follow_the_text(server: Server) -> None:
    @server.feature(types.TEXT_DOCUMENT_DID_OPEN)
    def opened(params: types.DidOpenTextDocumentParams) -> None:
        server.changed(params.text_document.uri)

    @server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
    def changed(params: types.DidChangeTextDocumentParams) -> None:
        server.changed(params.text_document.uri)

    @server.feature(types.TEXT_DOCUMENT_DID_SAVE)
    def saved(params: types.DidSaveTextDocumentParams) -> None:
        for uri in list(server.buffers):  # the others may extend it
            server.changed(uri)

    @server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
    def closed(params: types.DidCloseTextDocumentParams) -> None:
        server.closed(params.text_document.uri)


def _answer_questions(server: Server) -> None:
    @server.feature(types.TEXT_DOCUMENT_HOVER)
    async def hover(params: types.HoverParams) -> types.Hover | None:
        buffer, used = await server.pointed_at(params)
        if not used or not (lines := description(buffer, used)):
            return None
        # Plain text, since a meaning is the user's own words, and Markdown would make links of them.
        contents = types.MarkupContent(types.MarkupKind.PlainText, "\n".join(lines))
        return types.Hover(contents, server.range_of(used.place))

    @server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["["]))
    async def complete(params: types.CompletionParams) -> types.CompletionList:
        buffer = await server.checked(params.text_document.uri)
        every = choices(buffer, server.offset_of(buffer.source, params.position))
        items = [types.CompletionItem(x.label, kind=_KINDS[x.kind], detail=x.detail or None) for x in every]
        return types.CompletionList(False, items)

    @server.feature(types.TEXT_DOCUMENT_DEFINITION)
    async def definition(params: types.DefinitionParams) -> types.Location | None:
        buffer, used = await server.pointed_at(params)
        if not used or not (declared := buffer.declaration_of(used)):
            return None
        place = declared.place
        uri = params.text_document.uri if buffer.is_own(place) else buffer.path_of(place.source).as_uri()
        return types.Location(uri, server.range_of(place))

    @server.feature(types.TEXT_DOCUMENT_REFERENCES)
    async def references(params: types.ReferenceParams) -> list[types.Location]:
        buffer, used = await server.pointed_at(params)
        every = uses(buffer, used) if used else []
        return [types.Location(params.text_document.uri, server.range_of(one.place)) for one in every]

    @server.feature("epispec/diagram")
    async def diagram(params: Any) -> dict[str, str]:  # pygls makes an object of what the client sent
        buffer = await server.checked(params.uri)
        end = server.offset_of(buffer.source, types.Position(getattr(params, "line", 0), 10**6))
        return await server.in_turn(_diagram, buffer, Place(buffer.source, end, end))


def _diagram(buffer: Buffer, place: Place) -> dict[str, str]:
    """Of the variant that the place is in."""
    errors = [diagnostic for diagnostic in buffer.check(()) if diagnostic.severity == "error"]
    if errors or buffer.working is None:
        return {"error": f"line {errors[0].line}: {errors[0].message}"}
    variant = buffer.variant_at(place)
    with held_notices():
        try:
            version = buffer.working.variant(variant.name.text) if variant else buffer.working
            return {"svg": Pictures(version).diagram().to_svg()}
        except Error as error:
            return {"error": error.diagnostics[0].message}


def _offer_edits(server: Server) -> None:
    @server.feature(types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions([types.CodeActionKind.QuickFix]))
    async def fixes(params: types.CodeActionParams) -> list[types.CodeAction]:
        uri = params.text_document.uri
        buffer = await server.checked(uri)
        checked, found = server.found.get(uri, (None, []))
        actions = []
        for diagnostic in found if checked is buffer else await server.in_turn(buffer.check, None):
            shown, edit = server.shown(buffer, diagnostic), fix_of(diagnostic)
            is_here = (
                shown.range.start.line <= params.range.end.line
                and params.range.start.line <= shown.range.end.line
            )
            if edit and is_here and buffer.is_own(edit.place):
                title = f"Write {' '.join(edit.text.split())}"[:100]
                change = server.workspace_edit(uri, [edit])
                actions.append(
                    types.CodeAction(title, types.CodeActionKind.QuickFix, [shown], True, edit=change)
                )
        return actions

    @server.feature(types.TEXT_DOCUMENT_PREPARE_RENAME)
    async def can_rename(params: types.PrepareRenameParams) -> types.Range | None:
        _, used = await server.pointed_at(params)
        return used and server.range_of(used.place)

    @server.feature(types.TEXT_DOCUMENT_RENAME, types.RenameOptions(prepare_provider=True))
    async def rename(params: types.RenameParams) -> types.WorkspaceEdit | None:
        buffer, used = await server.pointed_at(params)
        if not used:
            return None
        try:
            edits = await server.in_turn(renamed, buffer, used, params.new_name.strip())
        except Error as error:
            reason = error.diagnostics[0]
            raise JsonRpcException(
                f"{reason.message}; {reason.hint}", types.LSPErrorCodes.RequestFailed
            ) from None
        return server.workspace_edit(params.text_document.uri, edits)


def serve(version: str) -> None:
    server = Server(version)
    _follow_the_text(server)
    _answer_questions(server)
    _offer_edits(server)
    gc.set_threshold(5_000)  # unlike other commands, this one runs for days
    # On Windows, a library that is loaded looks at standard input, and hangs while a thread waits on that.
    requests, answers = os.fdopen(os.dup(0), "rb"), sys.stdout.buffer
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with contextlib.redirect_stdout(sys.stderr):  # a stray print would break the protocol
        server.start_io(requests, answers)
