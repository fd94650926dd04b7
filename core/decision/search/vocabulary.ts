/** Grammar, and the verbs with which any idea is put forward. They say nothing of what it is. */
export const STOP_WORDS = `
a about across after again against all already also am an and another any anyone are around as at be because been
before being between both but by can could did do does doing don during each either else ever every everyone
everything for from had has have having he her here him his how i if in inside instead into is it its itself just
let lets ll may maybe me might more most much must my no nor not now of off on once one only onto or other our
ours out over own per please rather re s same shall she should so some such t than that the their them then there
these they this those through to too under until up upon us ve very via was we were what when whenever where
whether which while who whose why will with within without would yet you your
adopt adopting choose consider considered decide decided get getting give giving go going idea make making move
moving need plan propose proposal put putting suggest switch switching take taking think tried try trying use used
uses using want way
`;

/** Each line is one meaning, in words that engineers swap freely. */
export const SYNONYMS = `
store keep save persist hold retain
delete remove drop purge erase discard
increase raise boost enlarge grow bump
decrease reduce lower shrink cut lessen
large big huge larger bigger
small tiny smaller little
fast quick rapid faster quicker
start begin launch
stop halt kill terminate abort
allow permit
forbid ban prohibit disallow
require mandate mandatory enforce compulsory
limit cap restrict throttle
check verify validate
error failure fault fail
split divide partition shard
merge combine consolidate unify
replace swap substitute
rewrite reimplement
run execute
send transmit deliver
fetch retrieve download
buy purchase
cost price expense
customer client
employee staff
developer engineer programmer
machine node host server
database db datastore
postgres postgresql
kubernetes k8s
mongo mongodb
javascript js
repository repo
configuration config settings
documentation docs
authentication auth authenticate login signin
application app
image picture photo
folder directory
secret credential
automatic automatically auto automate automated
duplicate duplicated dedupe deduplicate deduplication
parameter param weight
production prod
environment env
`;
