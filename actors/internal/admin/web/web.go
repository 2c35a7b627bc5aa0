// Package web is the admin actor's HTTP front end: the JSON API and its OpenAPI
// document, the metrics, pprof and the dashboard.
//
// The token travels only in the Authorization header, which a browser never
// adds by itself, and no reply allows another origin. So no other site can
// drive the API.
package web

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/dashboard"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/metrics"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/token"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/store"
)

const (
	maxBody = 1 << 20
	// ioTimeout bounds the reading of a body and the writing of a reply.
	ioTimeout = 30 * time.Second
)

type server struct {
	control *control.Control
	token   *token.Keeper
	routes  []route
	mux     *http.ServeMux
	origins *http.CrossOriginProtection
}

// New returns the handler of every admin route.
func New(c *control.Control, keeper *token.Keeper) http.Handler {
	s := &server{control: c, token: keeper, mux: http.NewServeMux(), origins: http.NewCrossOriginProtection()}
	s.routes = s.table()
	for _, route := range s.routes {
		s.mux.Handle(route.method+" "+route.path, route)
	}
	s.mux.Handle("GET /metrics", metrics.Handler(c))
	s.mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { dashboard.Write(w, http.StatusOK) })
	// pprof's cmdline is left out: the arguments may hold an upstream's password.
	s.mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	s.mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	s.mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	s.mux.HandleFunc("POST /debug/pprof/symbol", pprof.Symbol)
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(ioTimeout))
	}
	if !isPublic(r.URL.Path) && !s.admit(w, r) {
		return
	}
	handler, pattern := s.mux.Handler(r)
	if pattern == "" {
		handler.ServeHTTP(&asProblem{w, r}, r)
		return
	}
	s.mux.ServeHTTP(w, r)
}

func isPublic(path string) bool { return path == "/healthz" || path == "/readyz" }

// admit answers the request itself unless it may go on.
func (s *server) admit(w http.ResponseWriter, r *http.Request) bool {
	scheme, presented, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		presented = ""
	}
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	switch err := s.token.Check(strings.TrimSpace(presented), from.Addr()); {
	case errors.Is(err, token.ErrThrottled):
		writeProblem(w, http.StatusTooManyRequests, err.Error())
	case err != nil:
		w.Header().Set("WWW-Authenticate", `Bearer realm="pgbeamd"`)
		if r.URL.Path == "/" {
			dashboard.Write(w, http.StatusUnauthorized) // it holds no data, and asks for the token
		} else {
			writeProblem(w, http.StatusUnauthorized, err.Error()+`; send it as "Authorization: Bearer TOKEN"`)
		}
	case s.origins.Check(r) != nil:
		writeProblem(w, http.StatusForbidden, "requests from other sites are refused")
	default:
		return true
	}
	return false
}

// asProblem turns the plain-text 404 and 405 of a ServeMux into JSON.
type asProblem struct {
	http.ResponseWriter
	request *http.Request
}

func (w *asProblem) WriteHeader(status int) {
	writeProblem(w.ResponseWriter, status, "there is no route "+w.request.Method+" "+w.request.URL.Path+"; /openapi.json lists them")
}

func (*asProblem) Write(text []byte) (int, error) { return len(text), nil }

// created is a reply with status 201.
type created struct{ document any }

func (rt route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reply, err := rt.answer(w, r)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(ioTimeout))
	made, isNew := reply.(created)
	switch {
	case err != nil:
		writeProblem(w, statusOf(err), err.Error())
	case isNew:
		writeJSON(w, http.StatusCreated, "application/json", made.document)
	case reply == nil:
		w.WriteHeader(http.StatusNoContent)
	default:
		writeJSON(w, http.StatusOK, "application/json", reply)
	}
}

func (rt route) answer(w http.ResponseWriter, r *http.Request) (any, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		return nil, errors.Join(err, control.Errorf(control.ErrInvalid, "a body may have at most 1 MiB"))
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // or it would end a long action
	query, err := rt.checkQuery(r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	return rt.handle(r.Context(), request{id: r.PathValue("id"), shape: r.PathValue("shape"), query: query, body: body})
}

func statusOf(err error) int {
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return http.StatusRequestEntityTooLarge
	}
	for _, kind := range []struct {
		err    error
		status int
	}{
		{control.ErrInvalid, http.StatusBadRequest},
		{control.ErrNotFound, http.StatusNotFound},
		{api.ErrConflict, http.StatusConflict},
		{control.ErrUpstream, http.StatusBadGateway},
		{control.ErrBusy, http.StatusServiceUnavailable},
		{store.ErrUnavailable, http.StatusServiceUnavailable},
		{mailbox.ErrStopped, http.StatusServiceUnavailable},
		{context.DeadlineExceeded, http.StatusGatewayTimeout},
		{syscall.ENOSPC, http.StatusInsufficientStorage},
	} {
		if errors.Is(err, kind.err) {
			return kind.status
		}
	}
	return http.StatusInternalServerError
}

func writeProblem(w http.ResponseWriter, status int, detail string) {
	writeJSON(w, status, "application/problem+json", api.Problem{Status: status, Title: http.StatusText(status), Detail: detail})
}

func writeJSON(w http.ResponseWriter, status int, contentType string, document any) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	// Errors mean only that the client has gone.
	out := json.NewEncoder(w)
	projects, _ := document.([]api.Project)
	if len(projects) == 0 {
		_ = out.Encode(document)
		return
	}
	// One at a time, or thousands of projects would leave a buffer of megabytes behind.
	separator := "["
	for i := range projects {
		_, _ = io.WriteString(w, separator)
		_ = out.Encode(&projects[i])
		separator = ","
	}
	_, _ = io.WriteString(w, "]\n")
}
