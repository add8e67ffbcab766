package dev.varve.namenode.blocks.protocol;

import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import java.io.IOException;

/** The DataNode is dead or has begun a new epoch, so it will be asked for a full report. */
final class OwnershipLostException extends IOException {
  private static final long serialVersionUID = 1;

  OwnershipLostException(DatanodeDescriptor node) {
    super("DataNode " + node + " is dead, has a new owner, or has registered again");
  }
}
