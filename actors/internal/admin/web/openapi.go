package web

import (
	"context"
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
)

// The schemas of request bodies.
const (
	projectSettings = "ProjectSettings"
	ruleSettings    = "RuleSettings"
)

const schemaPrefix = "#/components/schemas/"

type object = map[string]any

func (s *server) openAPI(context.Context, request) (any, error) {
	registry := huma.NewMapRegistry(schemaPrefix, huma.DefaultSchemaNamer)
	paths := map[string]object{"/metrics": {"get": object{
		"operationId": "metrics",
		"summary":     "Read the metrics in Prometheus's text format",
		"responses":   object{"200": object{"description": "Success", "content": content("text/plain", object{"type": "string"})}},
	}}}
	for _, route := range s.routes {
		if paths[route.path] == nil {
			paths[route.path] = object{}
		}
		paths[route.path][strings.ToLower(route.method)] = route.operation(registry)
	}
	project := config.ProjectSchema()
	schemas := object{projectSettings: project, ruleSettings: property(property(project, "cache"), "rules")["items"]}
	for name, schema := range registry.Map() {
		schema.AdditionalProperties = nil // later releases add fields
		schemas[name] = schema
	}
	return object{
		"openapi":    "3.1.0",
		"info":       object{"title": "pgbeamd admin API", "version": s.control.Version()},
		"security":   []object{{"token": []string{}}},
		"paths":      paths,
		"components": object{"schemas": schemas, "securitySchemes": object{"token": object{"type": "http", "scheme": "bearer"}}},
	}, nil
}

func (rt route) operation(registry huma.Registry) object {
	reply := func(description, contentType string, sample any) object {
		return object{"description": description, "content": content(contentType, registry.Schema(reflect.TypeOf(sample), true, rt.name))}
	}
	responses := object{"default": reply("Failure", "application/problem+json", api.Problem{})}
	if rt.reply == nil {
		responses["204"] = object{"description": "Done"}
	} else {
		responses["200"] = reply("Success", "application/json", rt.reply)
	}
	if rt.body == projectSettings {
		responses["201"] = reply("The project is new", "application/json", rt.reply)
	}
	operation := object{"operationId": rt.name, "summary": rt.summary, "parameters": rt.describeParameters(), "responses": responses}
	if rt.body != "" {
		operation["requestBody"] = object{
			"required": rt.body == projectSettings,
			"content":  content("application/json", object{"$ref": schemaPrefix + rt.body}),
		}
	}
	if isPublic(rt.path) {
		operation["security"] = []object{}
	}
	return operation
}

func (rt route) describeParameters() []object {
	all := []object{}
	for segment := range strings.SplitSeq(rt.path, "/") {
		if name := strings.Trim(segment, "{}"); name != segment {
			all = append(all, object{"name": name, "in": "path", "required": true, "schema": object{"type": "string"}})
		}
	}
	for _, p := range rt.parameters {
		all = append(all, object{"name": p.name, "in": "query", "description": p.summary, "schema": object{"type": p.kind}})
	}
	return all
}

func content(contentType string, schema any) object {
	return object{contentType: object{"schema": schema}}
}

func property(schema object, name string) object {
	properties, _ := schema["properties"].(object)
	found, _ := properties[name].(object)
	return found
}
