package serverless

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/pgbeamd/pgbeamd/wire"
)

const (
	// slowestUpload is in bytes a second.
	slowestUpload = 8 << 10

	// A client has replyPatience to take each replyPiece.
	replyPatience = 30 * time.Second
	replyPiece    = 256 << 10

	// discardTime is how long the rest of a refused body is read. A client that
	// is cut off while it sends seldom gets to read the refusal.
	discardTime = 2 * time.Second
)

// refusal is an error with a status of its own. All others get 400, the only
// status from which the driver reads a SQL error's fields.
type refusal struct {
	status int
	error
}

func (r refusal) Unwrap() error { return r.error }

func refuse(status int, code, message string) error {
	return refusal{status, wire.Errorf(code, "%s", message)}
}

func overLimit(what string, limit int) *wire.Error {
	return wire.LimitExceeded(what, humanize.IBytes(uint64(limit)))
}

func (s *Server) readPayload(w http.ResponseWriter, r *http.Request, limit int) (*payload, error) {
	var body []byte
	var err error
	if r.ContentLength <= int64(limit) {
		paced := &pacedBody{body: r.Body, control: http.NewResponseController(w), patience: s.patience, due: time.Now()}
		body, err = io.ReadAll(io.LimitReader(paced, int64(limit)+1))
	}
	switch {
	case r.ContentLength > int64(limit) || len(body) > limit:
		e := overLimit("the HTTP request", limit).WithHint("Send less at once, use a WebSocket, or raise http.max_request.")
		return nil, refusal{http.StatusRequestEntityTooLarge, e}
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, refuse(http.StatusRequestTimeout, wire.CodeCanceled, "the request body arrived too slowly")
	case err != nil:
		return nil, malformed(err.Error())
	}
	// The query may take any time.
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	r.Body = http.NoBody
	return parsePayload(body)
}

// pacedBody fails when the sender pauses for patience, or falls that far behind
// slowestUpload.
type pacedBody struct {
	body     io.Reader
	control  *http.ResponseController
	patience time.Duration
	due      time.Time // of the next byte; never in the future
}

func (b *pacedBody) Read(p []byte) (int, error) {
	_ = b.control.SetReadDeadline(b.due.Add(b.patience)) // our server always supports it
	n, err := b.body.Read(p)
	b.due = b.due.Add(min(time.Duration(n)*time.Second/slowestUpload, time.Since(b.due)))
	return n, err
}

func respond(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	control := http.NewResponseController(w)
	for piece := range slices.Chunk(body, replyPiece) {
		_ = control.SetWriteDeadline(time.Now().Add(replyPatience))
		if _, err := w.Write(piece); err != nil {
			return
		}
	}
}

func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	status, e := http.StatusBadRequest, wire.AsError(err)
	if refused, ok := errors.AsType[refusal](err); ok {
		status = refused.status
	}
	// Only the code: a message may quote a parameter.
	s.options.Log.Debug().Str("client", r.RemoteAddr).Int("status", status).Str("sqlstate", e.Code).Msg("HTTP request failed")

	if r.Body == http.NoBody || r.ProtoMajor > 1 {
		respond(w, status, errorJSON(e))
		return
	}
	control := http.NewResponseController(w)
	_ = control.EnableFullDuplex()
	w.Header().Set("Connection", "close")
	respond(w, status, errorJSON(e))
	if status != http.StatusRequestTimeout {
		_ = control.SetReadDeadline(time.Now().Add(discardTime))
	}
	if control.Flush() == nil {
		_, _ = io.Copy(io.Discard, r.Body)
	}
}

// errorFields are the driver's names for the fields that wire.Error has none for.
var errorFields = map[string]byte{
	"internalPosition": 'p', "internalQuery": 'q', "where": 'W', "schema": 's', "table": 't', "column": 'c',
	"dataType": 'd', "constraint": 'n', "file": 'F', "line": 'L', "routine": 'R',
}

func errorJSON(e *wire.Error) []byte {
	fields := map[string]any{"message": e.Message}
	set := func(name, value string) {
		if fields[name] = value; value == "" {
			fields[name] = nil
		}
	}
	set("severity", e.Severity)
	set("code", e.Code)
	set("detail", e.Detail)
	set("hint", e.Hint)
	if set("position", ""); e.Position > 0 {
		set("position", strconv.Itoa(e.Position))
	}
	for name, tag := range errorFields {
		set(name, e.Field(tag))
	}
	body, _ := json.Marshal(fields) // strings and nulls cannot fail
	return body
}
