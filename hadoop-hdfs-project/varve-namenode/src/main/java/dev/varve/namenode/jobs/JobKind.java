package dev.varve.namenode.jobs;

import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.MessageLite;
import com.google.protobuf.Parser;
import dev.varve.dal.StoreException;
import dev.varve.namenode.jobs.rows.JobRow;

/**
 * A kind of job, and the protobuf message in which such a job keeps its state between steps.
 *
 * @param name stored with each job, and shown to users
 */
public record JobKind<S extends MessageLite>(String name, Parser<S> parser) {
  public S stateOf(JobRow job) throws StoreException {
    try {
      return parser.parseFrom(job.getState());
    } catch (InvalidProtocolBufferException e) {
      throw new StoreException("The row of job " + job.getId() + " is damaged", e);
    }
  }
}
