package control

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/store"
)

// Where a project or a rule is defined.
const (
	fromFile = "file"
	fromAPI  = "api"
)

// view is the settings in force. It is immutable.
type view struct {
	file      *config.Config
	stored    *store.Snapshot
	effective *config.Config // file, with every project and rule in it
	projects  map[string]*entry
	faults    []fault // stored things that could not be put in force
	storeErr  error   // why the store could not be read last time
}

// entry is one project of a view.
type entry struct {
	defined  *config.Project // as the file or the store has it
	document string          // "" for a project of the file
	// effective has the API's rules too, after those of defined.
	effective *config.Project
}

func (e *entry) source() string {
	if e.document == "" {
		return fromFile
	}
	return fromAPI
}

// fault is a stored thing that the rest of the settings override, or that this
// release cannot read.
type fault struct {
	message string
	clash   bool // an edit that would cause it is refused
}

// merge returns the view of a file and a store. What is the same as in v keeps
// its pointer and is not parsed again.
func (v *view) merge(file *config.Config, stored *store.Snapshot) *view {
	effective := *file
	next := &view{file: file, stored: stored, effective: &effective, storeErr: v.storeErr}
	next.projects = make(map[string]*entry, len(v.projects)+1)
	for id, project := range file.Projects {
		next.projects[id] = &entry{defined: project}
	}
	rules := map[string][]store.Key{}
	for key, document := range stored.Records {
		if key.Shape != "" {
			rules[key.Project] = append(rules[key.Project], key)
		} else {
			next.addStored(key.Project, document, v.projects[key.Project])
		}
	}
	effective.Projects = make(map[string]*config.Project, len(next.projects))
	hostnames := next.claimNames()
	for id, e := range next.projects {
		e.effective = next.complete(e.defined, rules[id], hostnames)
		if old := v.projects[id]; old != nil && (old.effective == e.effective || old.effective.Equal(e.effective)) {
			e.effective = old.effective
		}
		effective.Projects[id] = e.effective
	}
	return next
}

func (v *view) addStored(id, document string, old *entry) {
	if v.projects[id] != nil {
		v.fault(false, "project %q is in the file, which overrides the one made through the API", id)
		return
	}
	if old != nil && old.document == document {
		v.projects[id] = &entry{defined: old.defined, document: document}
		return
	}
	project, err := config.ParseProject(id, []byte(document))
	if err == nil {
		v.projects[id] = &entry{defined: project, document: document}
		return
	}
	// A node of a later release may have written it. What ran goes on running.
	v.fault(false, "stored project %q cannot be read: %v", id, err)
	if old != nil && old.document != "" {
		v.projects[id] = &entry{defined: old.defined, document: old.document}
	}
}

// claimNames returns the owner of each host name. The file outranks the store,
// and then the lower ID wins, so that all nodes agree.
func (v *view) claimNames() map[string]string {
	owners := map[string]string{}
	for id, e := range v.projects {
		if lower := strings.ToLower(id); lower != id {
			v.claimID(owners, id, lower)
		}
		for _, name := range e.defined.Hostnames {
			other, taken := v.projects[owners[name]]
			if !taken || e.document == "" || other.document != "" && id < owners[name] {
				owners[name] = id
			}
		}
	}
	return owners
}

// claimID reports IDs that host names cannot tell apart.
func (v *view) claimID(owners map[string]string, id, lower string) {
	key := "/" + lower // no host name has a slash
	if _, twin := v.projects[lower]; twin || owners[key] != "" {
		v.fault(true, "two projects are called %q in different case, which host names ignore", lower)
	}
	owners[key] = id
}

// complete adds a project's stored rules, and drops host names that are another's.
func (v *view) complete(defined *config.Project, rules []store.Key, owners map[string]string) *config.Project {
	foreign := func(name string) bool { return owners[name] != defined.ID }
	if len(rules) == 0 && !slices.ContainsFunc(defined.Hostnames, foreign) {
		return defined
	}
	project := *defined
	project.Hostnames = nil
	for _, name := range defined.Hostnames {
		if foreign(name) {
			v.fault(true, "hostnames: %q is claimed by both project %q and project %q", name, owners[name], defined.ID)
		} else {
			project.Hostnames = append(project.Hostnames, name)
		}
	}
	project.Cache.Rules = slices.Clone(defined.Cache.Rules)
	slices.SortFunc(rules, func(a, b store.Key) int { return strings.Compare(a.Shape, b.Shape) })
	for _, key := range rules {
		if rule, err := config.ParseRule([]byte(v.stored.Records[key]), defined.Cache); err != nil {
			v.fault(false, "stored rule %s of project %q cannot be read: %v", key.Shape, key.Project, err)
		} else {
			project.Cache.Rules = append(project.Cache.Rules, rule)
		}
	}
	return &project
}

func (v *view) fault(clash bool, format string, a ...any) {
	v.faults = append(v.faults, fault{fmt.Sprintf(format, a...), clash})
}

// faultsSince returns the faults that old did not have.
func (v *view) faultsSince(old *view) []fault {
	return slices.DeleteFunc(slices.Clone(v.faults), func(f fault) bool { return slices.Contains(old.faults, f) })
}

func (v *view) ids() []string { return slices.Sorted(maps.Keys(v.projects)) }
