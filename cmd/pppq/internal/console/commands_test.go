package console

import (
	"context"
	"slices"
	"strings"
	"testing"
)

func TestReadCommands(t *testing.T) {
	commands := make(chan string, 10)
	readCommands(context.Background(), strings.NewReader("\ufeffcut\r\n\n# note\n"+strings.Repeat("cut ", 5000)+"\n mend # why\nquit"), commands)
	close(commands)
	var got []string
	for c := range commands {
		got = append(got, c)
	}
	if want := []string{"cut", tooLong, "mend", "quit"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
