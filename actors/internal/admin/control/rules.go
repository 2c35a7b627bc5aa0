package control

import (
	"bytes"
	"context"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/store"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const maxRules = 1000 // in one project

var dialect = sqlscan.DialectOf("UTF8", true)

func normalize(query string) string { return sqlscan.Normalize([]byte(query), dialect) }

// settingName finds where a normalized text has lost the name of a setting.
var settingName = regexp.MustCompile(`(?i)(\bcurrent_setting ?\( ?)\$\d+`)

// example returns a query of the shape that a normalized text shows. A read of
// an unnamed setting is another shape, never cached, so any custom name stands in.
func example(normalized string) string {
	return settingName.ReplaceAllString(normalized, "${1}'any.setting'")
}

// withoutValues drops a query's literals, unless its shape depends on one, such as 'now'.
func withoutValues(query string) string {
	var given, bare sqlscan.Scan
	text := example(normalize(query))
	given.Read([]byte(query), dialect)
	if bare.Read([]byte(text), dialect); bare.Shape != given.Shape {
		return query
	}
	return text
}

// rules returns the rules in force, one for each shape.
func (e *entry) rules() []api.Rule {
	var rules []api.Rule
	for i, rule := range e.effective.Cache.Rules {
		shown := api.Rule{
			Shape: api.ShapeID(normalize(rule.Query)), Query: rule.Query, Enabled: rule.Enabled,
			MaxAge: rule.MaxAge.String(), SWR: rule.SWR.String(), Source: fromAPI,
		}
		if i < len(e.defined.Cache.Rules) {
			shown.Source = e.source()
		}
		rules = append(slices.DeleteFunc(rules, func(r api.Rule) bool { return r.Shape == shown.Shape }), shown)
	}
	return rules
}

func (e *entry) rule(shape string) (api.Rule, bool) {
	for _, rule := range e.rules() {
		if rule.Shape == shape {
			return rule, true
		}
	}
	return api.Rule{}, false
}

// resolve takes a shape's ID, or any query of that shape. It returns the ID, and the query if it was given one.
func resolve(name string) (shape, query string) {
	if !strings.ContainsFunc(name, unicode.IsSpace) {
		return name, ""
	}
	return api.ShapeID(normalize(name)), name
}

// PutRule makes or replaces the cache rule of the shape that name resolves to. body is
// a JSON object, or empty; it needs a query only if the shape's text is not otherwise known.
func (c *Control) PutRule(ctx context.Context, id, name string, body []byte) (api.Rule, error) {
	shape, query := resolve(name)
	document, err := c.ruleDocument(ctx, id, shape, query, body)
	if err != nil {
		return api.Rule{}, err
	}
	key := store.Key{Project: id, Shape: shape}
	err = c.write(ctx, func(v *view) (store.Changes, error) {
		e := v.projects[id]
		if e == nil {
			return nil, noProject(id)
		}
		if v.stored.Records[key] == "" && len(e.effective.Cache.Rules) >= maxRules {
			return nil, Errorf(api.ErrConflict, "project %q has %d rules, which is the limit", id, maxRules)
		}
		return store.Changes{key: document}, nil
	})
	if err != nil {
		return api.Rule{}, err
	}
	c.options.Log.Info().Str("project", id).Str("shape", shape).Msg("cache rule stored")
	e, _, err := c.find(ctx, id)
	if err != nil {
		return api.Rule{}, err
	}
	rule, _ := e.rule(shape)
	return rule, nil
}

// ruleDocument returns body as it is stored: valid, and with its query.
func (c *Control) ruleDocument(ctx context.Context, id, shape, query string, body []byte) (string, error) {
	var fields map[string]any
	if len(bytes.TrimSpace(body)) == 0 {
		body = []byte("{}")
	}
	if json.Unmarshal(body, &fields) != nil || fields == nil {
		return "", Errorf(ErrInvalid, `the body must be a JSON object, such as {"max_age": "5m"}`)
	}
	if given, ok := fields["query"].(string); ok {
		query = given
	} else if query == "" {
		var err error
		if query, err = c.queryOf(ctx, id, shape); err != nil {
			return "", err
		}
	}
	if strings.HasSuffix(query, "…") {
		return "", Errorf(ErrInvalid, `only the start of this query was kept; give its whole text as "query"`)
	}
	if actual := api.ShapeID(normalize(query)); actual != shape {
		return "", Errorf(ErrInvalid, "the shape of that query is %s, not %.80q", actual, shape)
	}
	fields["query"] = withoutValues(query)
	document, err := json.Marshal(fields)
	if err == nil {
		_, err = config.ParseRule(document, config.ProjectCache{})
	}
	if err != nil {
		return "", Errorf(ErrInvalid, "%v", err)
	}
	return string(document), nil
}

func (c *Control) queryOf(ctx context.Context, id, shape string) (string, error) {
	e, _, err := c.find(ctx, id)
	if err != nil {
		return "", err
	}
	if rule, ok := e.rule(shape); ok {
		return rule.Query, nil
	}
	queries, err := c.Queries(ctx, id)
	if err != nil {
		return "", err
	}
	for _, query := range queries {
		if query.Shape == shape {
			return example(query.Query), nil
		}
	}
	return "", Errorf(ErrNotFound, `project %q has seen no query of shape %.80q; give its text as "query"`, id, shape)
}

// DeleteRule removes a rule that PutRule made.
func (c *Control) DeleteRule(ctx context.Context, id, name string) error {
	shape, _ := resolve(name)
	key := store.Key{Project: id, Shape: shape}
	err := c.write(ctx, func(v *view) (store.Changes, error) {
		e := v.projects[id]
		if e == nil {
			return nil, noProject(id)
		}
		if shape != "" && v.stored.Records[key] != "" {
			return store.Changes{key: ""}, nil
		}
		if _, ok := e.rule(shape); ok {
			return nil, Errorf(api.ErrConflict, `this rule is part of the project's settings; PUT {"enabled": false} to override it`)
		}
		return nil, Errorf(ErrNotFound, "project %q has no rule for shape %.80q", id, shape)
	})
	if err == nil {
		c.options.Log.Info().Str("project", id).Str("shape", shape).Msg("cache rule deleted")
	}
	return err
}
