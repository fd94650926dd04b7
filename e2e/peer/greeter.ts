// What a templated Peer's pod runs. All that it knows comes from the pod.
import { connect } from "../../client/sdk/index.ts";

const tutti = await connect();
await tutti.peers.serve({ methods: { whoAmI: async () => (await tutti.whoAmI()).username } });
