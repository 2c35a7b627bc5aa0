package web

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
)

// route is one operation of the API. The router and the OpenAPI document are
// both made from the one table of them.
type route struct {
	method, path  string
	name, summary string
	parameters    []parameter
	body          string // the name of the request's schema, if it has one
	reply         any    // a value of the reply's type; nil for 204
	handle        func(context.Context, request) (any, error)
}

// parameter is a part of the query string.
type parameter struct{ name, kind, summary string }

type request struct {
	id, shape string
	query     url.Values
	body      []byte
}

// health is the reply of the two health routes.
type health struct {
	Status string `json:"status"`
}

const (
	projectPath = "/v1/projects/{id}"
	rulePath    = projectPath + "/cache-rules/{shape}"
)

var (
	limitParameter   = parameter{"limit", "integer", "The most items to return"}
	matchParameter   = parameter{"match", "string", "Only projects with this in their ID"}
	tableParameter   = parameter{"table", "string", "Only results that read this table"}
	timeoutParameter = parameter{"timeout", "string", "How long to wait, such as 2m"}
)

func (s *server) table() []route {
	const get, put, post, remove = http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete
	limit := []parameter{limitParameter}
	routes := []route{
		{get, "/healthz", "health", "Say that the daemon is alive", nil, "", health{}, s.health},
		{get, "/readyz", "ready", "Say whether the daemon takes clients", nil, "", health{}, s.ready},
		{get, "/openapi.json", "openapi", "Describe the API", nil, "", map[string]any{}, s.openAPI},
		{get, "/v1/nodes", "listNodes", "List this node, then its peers", nil, "", []api.Node{}, s.nodes},
		{get, "/v1/overview", "overview", "Sum up the node", append(limit, matchParameter), "", api.Overview{}, s.overview},
		{get, "/v1/projects", "listProjects", "List the projects by ID", nil, "", []api.Project{}, s.projects},
		{get, projectPath, "getProject", "Read a project", nil, "", api.Project{}, s.project},
		{put, projectPath, "putProject", "Make or replace a project", nil, projectSettings, api.Project{}, s.putProject},
		{remove, projectPath, "deleteProject", "Delete a project and its rules", nil, "", nil, s.deleteProject},
		{get, projectPath + "/clients", "listClients", "List the clients", limit, "", []api.Client{}, first(s.control.Clients)},
		{get, projectPath + "/queries", "listQueries", "List the query shapes by total time", limit, "", []api.Query{}, first(s.control.Queries)},
		{get, projectPath + "/events", "listEvents", "List recent events, oldest first", nil, "", []api.Event{}, first(s.control.Events)},
		{put, rulePath, "putRule", "Make or replace a cache rule", nil, ruleSettings, api.Rule{}, s.putRule},
		{remove, rulePath, "deleteRule", "Delete a cache rule", nil, "", nil, s.deleteRule},
		{remove, projectPath + "/cache", "purgeCache", "End cached results", []parameter{tableParameter}, "", nil, s.purge},
		{post, "/v1/reload", "reload", "Read the settings file and certificates again", nil, "", api.Node{}, s.reload},
	}
	for _, action := range control.Actions {
		routes = append(routes, route{
			post, projectPath + "/" + action.Name, action.Name, action.Summary,
			[]parameter{timeoutParameter}, "", api.Project{}, s.act(action),
		})
	}
	return routes
}

// checkQuery refuses a misspelt parameter of a route that changes something:
// ?tabel=orders must not purge every table.
func (rt route) checkQuery(raw string) (url.Values, error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return nil, control.Errorf(control.ErrInvalid, "the query string is malformed: %v", err)
	}
	for name := range query {
		if rt.method != http.MethodGet && !slices.ContainsFunc(rt.parameters, func(p parameter) bool { return p.name == name }) {
			return nil, control.Errorf(control.ErrInvalid, "this route has no parameter %.80q", name)
		}
	}
	return query, nil
}
