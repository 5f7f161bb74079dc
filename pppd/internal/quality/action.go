package quality

import "pppq/lqm"

// Action is the user's choice of what happens while quality is bad.
type Action string

// Effects are what an action does.
type Effects struct {
	// HoldIP drops IP packets in both directions.
	HoldIP bool
	// CloseNetworks closes the network control protocols (RFC 1333 §2.10).
	CloseNetworks bool
	// HangUp ends the call.
	HangUp bool
	// DemoteRoutes makes the link's routes the last choice, and WithdrawRoutes
	// removes them. These two are the host's to carry out.
	DemoteRoutes, WithdrawRoutes bool
}

// effectsWhileBad is the one table of actions, for the link and the daemon alike.
var effectsWhileBad = map[Action]Effects{
	"log":     {},
	"demote":  {DemoteRoutes: true},
	"suspend": {HoldIP: true, WithdrawRoutes: true},
	"close":   {CloseNetworks: true, WithdrawRoutes: true},
	"hangup":  {HangUp: true, DemoteRoutes: true},
}

// Valid reports whether there is such an action.
func (a Action) Valid() bool {
	_, known := effectsWhileBad[a]
	return known
}

// Effects returns what the action does under a verdict. Only a bad one has any.
func (a Action) Effects(verdict lqm.Quality) Effects {
	if verdict != lqm.Bad {
		return Effects{}
	}
	return effectsWhileBad[a]
}
