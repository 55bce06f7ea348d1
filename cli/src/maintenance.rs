//! The commands `drain` and `recover`.

use std::time::Duration;

use tamarack_proto::v1::{DrainRequest, RecoverRequest};

use crate::arguments::Target;
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::recovery;
use crate::terminal::{counted, say};

const POLLING_INTERVAL: Duration = Duration::from_millis(200);

/// The cluster goes on with it if this command is stopped.
pub fn drain(target: &Target, member: String, undo: bool) -> Outcome {
    Location::required(target)?.run_existing(async |connection| {
        let id = connection
            .drain(DrainRequest { member, undo })
            .await?
            .member;
        if undo {
            say(format_args!("{id} is in use again"));
            return Ok(());
        }
        wait_until_drained(connection, &id).await?;
        say(format_args!("{id} is drained, and can be stopped"));
        Ok(())
    })
}

async fn wait_until_drained(connection: &mut Connection, id: &str) -> Outcome {
    let (mut shown, mut was_draining) = (0, false);
    loop {
        let members = connection.list_members().await?.members;
        // A member that is drained and away is forgotten.
        let Some(member) = members.iter().find(|it| it.id == id && !it.drained) else {
            return Ok(());
        };
        if was_draining && !member.draining {
            return Err(Failure::Fault(format!("{id} has been put back to use")));
        }
        was_draining = member.draining;
        if std::mem::replace(&mut shown, member.replicas) != member.replicas {
            say(format_args!(
                "{} left to move",
                counted(shown.into(), "replica")
            ));
        }
        tokio::time::sleep(POLLING_INTERVAL).await;
    }
}

pub fn recover(target: &Target, accept_loss: bool) -> Outcome {
    let (place, request) = (Location::required(target)?, RecoverRequest { accept_loss });
    if let Location::Folder(folder) = &place {
        return recovery::recover(folder, accept_loss);
    }
    let shards =
        place.run_existing(async |connection| Ok(connection.recover(request).await?.shards))?;
    if shards.is_empty() {
        say("Every shard has a majority");
        return Ok(());
    }
    let mut output = Output::new();
    for shard in &shards {
        let verb = if accept_loss { "starts" } else { "would start" };
        let source = match shard.member.as_str() {
            "" => "empty, as no replica is left".to_owned(),
            member => format!("from its replica on {member}"),
        };
        let (number, name) = (shard.number, &shard.collection);
        output.line(&format!("shard {number} of {name:?} {verb} again {source}"))?;
    }
    output.flush()?;
    if accept_loss {
        return Ok(());
    }
    Err(Failure::Fault(
        "nothing was changed; if the other nodes are lost for good, add --accept-loss".to_owned(),
    ))
}
