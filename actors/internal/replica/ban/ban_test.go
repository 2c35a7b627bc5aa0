package ban

import (
	"math/rand/v2"
	"testing"
)

// apply plays one event: F failed, f failed with no other replica usable,
// p passed, x expired, s stranded.
func apply(b *Ban, event byte) {
	switch event {
	case 'F', 'f':
		b.Failed(event == 'f')
	case 'p':
		b.Passed(3)
	case 'x':
		b.Expired()
	case 's':
		b.Stranded()
	}
}

func TestTranscripts(t *testing.T) {
	for events, want := range map[string]State{
		"F": Banned, "f": Banned, "Fpp": Banned, "Fppp": Clear, "FppFpp": Banned, "ppFp": Banned,
		"Fx": Clear, "FxF": Banned, "s": Clear,
		"Fs": Lifted, "Fsp": Clear, "Fsf": Lifted, "Fsx": Lifted, "FsF": Banned, "FsFp": Banned,
	} {
		var b Ban
		for _, event := range []byte(events) {
			apply(&b, event)
		}
		if b.State() != want {
			t.Errorf("after %s it is %s, want %s", events, b.State(), want)
		}
	}
}

func TestAFailureAlwaysStopsServiceAndGoodChecksAlwaysRestoreIt(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var b Ban
		passes := 0
		for range 200 {
			event := "Ffppppxs"[random.IntN(8)]
			apply(&b, event)
			switch event {
			case 'F', 'f':
				if passes = 0; b.State() == Clear {
					t.Fatalf("seed %d: it serves after a failure", seed)
				}
			case 'p':
				if passes++; passes >= 3 && b.State() != Clear {
					t.Fatalf("seed %d: %s after %d good checks", seed, b.State(), passes)
				}
			}
		}
	}
}
