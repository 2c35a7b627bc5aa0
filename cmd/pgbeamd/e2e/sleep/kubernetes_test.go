package sleep_test

import (
	"reflect"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

const shop = "wake.kubernetes.name = \"shop\"\n"

func TestKubernetesScalesUpAndDown(t *testing.T) {
	s := newSleeper(t).halted()
	k, settings := newAPIServer(s, "StatefulSet")
	c := s.serve(settings + shop + `
wake.kubernetes.config_map = "shop-settings"
wake.kubernetes.config_data = { size = "small" }`).client()
	c.Exec(t, "SELECT 1")

	s.order("sleep")
	k.change(func() {
		if k.replicas != 0 {
			t.Errorf("%d replicas while it sleeps", k.replicas)
		}
		k.configMap["data"] = object{"size": "edited", "theirs": "kept"}
	})
	c.Exec(t, "SELECT 1")
	k.change(func() {
		if want := (object{"size": "small", "theirs": "kept"}); !reflect.DeepEqual(k.configMap["data"], want) {
			t.Errorf("the ConfigMap holds %v", k.configMap["data"])
		}
	})
	if got := k.count("update scale"); got != 3 {
		t.Errorf("scaled %d times, want 3", got)
	}
}

func TestKubernetesOutlastsPassingFaults(t *testing.T) {
	s := newSleeper(t).halted()
	k, settings := newAPIServer(s, "Deployment")
	k.change(func() {
		k.stuck = true
		k.faults = []string{"update scale 409", "update scale 429", "list pods 503", "watch pods 200", "watch pods 410"}
	})
	outcome := s.serve(settings + shop).crowd(1)
	rig.Eventually(t, "a watch that lasts", func() bool { return k.count("watch pods") == 3 })
	k.change(func() { k.stuck = false })
	rig.Must(t, <-outcome)
	if got := k.count("update scale"); got != 3 {
		t.Errorf("%d attempts to scale, want 3", got)
	}
}

func TestKubernetesRefusalIsReported(t *testing.T) {
	s := newSleeper(t).halted()
	_, settings := newAPIServer(s, "StatefulSet")
	s.serve(settings + `wake.kubernetes.name = "not-in-the-role"`)
	wantWakeError(t, s.visit(), `Forbidden: cannot get resource "statefulsets/scale"`)
}

func TestAPodStuckInPendingIsNamedAndScaledDown(t *testing.T) {
	s := newSleeper(t).halted()
	k, settings := newAPIServer(s, "StatefulSet")
	k.change(func() { k.stuck = true })
	s.serve(settings + shop + drowsy + `wake.timeout = "3s"`)
	wantWakeError(t, s.visit(), "pod shop-0 is Pending (Unschedulable)")
	rig.Eventually(t, "the workload to be scaled down", func() bool { return k.count("update scale") == 2 })
}

func TestARunningPodIsNotWaitedFor(t *testing.T) {
	s := newSleeper(t).halted()
	k, settings := newAPIServer(s, "StatefulSet")
	k.change(func() { k.replicas = 1 })
	rig.Eventually(t, "the pod", func() bool {
		_, err := s.pg.Query(t.Context(), "postgres", "SELECT 1")
		return err == nil
	})
	s.serve(settings + shop).awaitCompute("running")
	rig.Must(t, s.visit())
	if n := k.count("update scale") + k.count("watch pods"); n != 0 {
		t.Errorf("%d needless requests", n)
	}
}
