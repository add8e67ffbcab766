package dev.varve.compat;

import org.apache.hadoop.fs.FileSystem;

/** The contract suites through the stock client that fails over between NameNodes. */
class HdfsContractTest extends ContractSuites {
  @Override
  SharedClusterContract contract() {
    return new SharedClusterContract(
        FileSystem.getDefaultUri(SharedCluster.get().conf()), "contract/hdfs.xml");
  }
}
