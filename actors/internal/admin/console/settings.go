package console

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
)

var configColumns = columns("key value default changeable")

// fixedKeys are the shown settings that a reload cannot change.
var fixedKeys = []string{"state_dir", "cache.memory", "cache.max_result"}

// maxConfigProjects is the most projects whose settings a bare SHOW CONFIG lists.
const maxConfigProjects = 100

func showConfig(ctx context.Context, s *session, id string) (rows []row, err error) {
	c, err := s.control.Config(ctx)
	if err != nil {
		return nil, err
	}
	ids := []string{id}
	if id == "" {
		rows = settingRows("", c.Settings(), config.Default().Settings())
		if ids = slices.Sorted(maps.Keys(c.Projects)); len(ids) > maxConfigProjects {
			return rows, nil
		}
	}
	defaults := config.NewProject("", nil)
	defaults.Wake = config.NewWake(config.DriverCommand)
	for _, id := range ids {
		if c.Projects[id] == nil {
			return nil, control.Errorf(control.ErrNotFound, "there is no project %.80q", id)
		}
		rows = append(rows, settingRows("projects."+id+".", c.Projects[id].Settings(), defaults.Settings())...)
	}
	return rows, nil
}

func settingRows(prefix string, settings, defaults map[string]any) (rows []row) {
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if table, ok := settings[key].(map[string]any); ok {
			inner, _ := defaults[key].(map[string]any)
			rows = append(rows, settingRows(prefix+key+".", table, inner)...)
			continue
		}
		changeable := "yes"
		if slices.Contains(fixedKeys, prefix+key) {
			changeable = "no"
		}
		rows = append(rows, row{prefix + key, settingText(settings[key]), settingText(defaults[key]), changeable})
	}
	return rows
}

func settingText(value any) any {
	switch value := value.(type) {
	case nil:
		return nil
	case []any:
		text, _ := json.Marshal(value) // of strings, numbers and maps of them
		return string(text)
	default:
		return fmt.Sprint(value)
	}
}
