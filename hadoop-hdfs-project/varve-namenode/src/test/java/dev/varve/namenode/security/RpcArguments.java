package dev.varve.namenode.security;

import com.google.common.primitives.Longs;
import dev.varve.client.protocol.ScheduleRecord;
import dev.varve.client.protocol.SnapshotPBHelper;
import java.lang.reflect.Array;
import java.lang.reflect.Method;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.Type;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.apache.hadoop.fs.CacheFlag;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.ha.HAServiceProtocol.RequestSource;
import org.apache.hadoop.ha.HAServiceProtocol.StateChangeRequestInfo;
import org.apache.hadoop.hdfs.protocol.CacheDirectiveInfo;
import org.apache.hadoop.hdfs.protocol.CachePoolInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.RollingUpgradeAction;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.protocol.OpenFilesIterator.OpenFilesType;
import org.apache.hadoop.hdfs.protocol.proto.HdfsServerProtos.CheckpointSignatureProto;
import org.apache.hadoop.hdfs.protocolPB.PBHelper;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants.NamenodeRole;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants.NodeType;
import org.apache.hadoop.hdfs.server.common.StorageInfo;
import org.apache.hadoop.hdfs.server.namenode.NNStorage;
import org.apache.hadoop.hdfs.server.protocol.BlockReportContext;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.NamenodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.NamespaceInfo;
import org.apache.hadoop.hdfs.server.protocol.SlowDiskReports;
import org.apache.hadoop.hdfs.server.protocol.SlowPeerReports;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.thirdparty.protobuf.Descriptors.FieldDescriptor;
import org.apache.hadoop.thirdparty.protobuf.Internal;
import org.apache.hadoop.thirdparty.protobuf.Message;

/**
 * Fills a method's parameters: texts and numbers from a row's words, and the rest by their type.
 */
final class RpcArguments {
  private final AccessFixtures fixtures;
  private final Map<Class<?>, Object> samples = new HashMap<>();

  RpcArguments(AccessFixtures fixtures, DatanodeID dataNode) {
    this.fixtures = fixtures;
    StorageInfo storage = new StorageInfo(0, 0, "", 0, NodeType.NAME_NODE);
    // Without a uuid it cannot register, and so never gets into a pipeline.
    DatanodeRegistration registration =
        new DatanodeRegistration(
            new DatanodeID("", dataNode), storage, ExportedBlockKeys.DUMMY_KEYS, "3.5.0");
    registration.setNamespaceInfo(new NamespaceInfo());
    Stream.of(
            new FsPermission("600"),
            FsAction.READ,
            AccessFixtures.XATTR,
            new Text(),
            SafeModeAction.SAFEMODE_LEAVE,
            DatanodeReportType.ALL,
            RollingUpgradeAction.QUERY,
            HdfsConstants.ReencryptAction.START,
            NNStorage.NameNodeFile.IMAGE,
            SlowPeerReports.EMPTY_REPORT,
            SlowDiskReports.EMPTY_REPORT,
            new BlockReportContext(1, 0, 1, 0),
            new CacheDirectiveInfo.Builder().build(),
            new CachePoolInfo("pool"),
            new StateChangeRequestInfo(RequestSource.REQUEST_BY_USER),
            new DatanodeInfo.DatanodeInfoBuilder().setNodeID(dataNode).build(),
            registration,
            new NamenodeRegistration("", "", storage, NamenodeRole.BACKUP),
            PBHelper.convert(
                CheckpointSignatureProto.newBuilder()
                    .setBlockPoolId("")
                    .setMostRecentCheckpointTxId(0)
                    .setCurSegmentTxId(0)
                    .setStorageInfo(PBHelper.convert(storage))
                    .build()))
        .forEach(sample -> samples.put(sample.getClass(), sample));
    samples.putAll(Map.of(boolean.class, true, short.class, (short) 1, int.class, 0));
  }

  Object[] of(Method method, List<String> row) throws Exception {
    Deque<String> words = new ArrayDeque<>();
    for (String word : row) {
      words.add(fixtures.make(word));
    }
    Object[] arguments = new Object[method.getParameterCount()];
    for (int i = 0; i < arguments.length; i++) {
      Type element =
          method.getGenericParameterTypes()[i] instanceof ParameterizedType generic
              ? generic.getActualTypeArguments()[0]
              : null;
      arguments[i] = next(method.getParameterTypes()[i], element, words);
    }

    return arguments;
  }

  private Object next(Class<?> type, Type element, Deque<String> words) throws Exception {
    if (type == String.class) {
      return words.isEmpty() ? "" : words.pop();
    } else if (type == long.class) {
      return words.isEmpty() || Longs.tryParse(words.peek()) == null
          ? 0L
          : Long.valueOf(words.pop());
    } else if (type == String[].class && !words.isEmpty() && words.peek().startsWith("/")) {
      return new String[] {words.pop()};
    } else if (type.isArray()) {
      return Array.newInstance(type.getComponentType(), 0);
    } else if (type == List.class) {
      return element == String.class ? List.copyOf(words) : List.of();
    } else if (type == EnumSetWritable.class) {
      return new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE, CreateFlag.APPEND));
    } else if (element == XAttrSetFlag.class) {
      return EnumSet.allOf(XAttrSetFlag.class);
    } else if (element == CacheFlag.class) {
      return EnumSet.noneOf(CacheFlag.class);
    } else if (element == OpenFilesType.class) {
      return EnumSet.of(OpenFilesType.ALL_OPEN_FILES);
    } else if (Message.class.isAssignableFrom(type)) {
      return request(type.asSubclass(Message.class), words);
    } else if (type == ExtendedBlock.class) {
      return fixtures.block();
    }
    return type == Token.class ? fixtures.token() : samples.get(type);
  }

  /** Fills the fields of a request in their order, as if they were parameters. */
  private Message request(Class<? extends Message> type, Deque<String> words) throws Exception {
    Message.Builder request = Internal.getDefaultInstance(type).newBuilderForType();
    for (FieldDescriptor field : request.getDescriptorForType().getFields()) {
      Object value =
          switch (field.getJavaType()) {
            case STRING ->
                next(field.isRepeated() ? List.class : String.class, String.class, words);
            case LONG -> next(long.class, null, words);
            case BOOLEAN -> true;
            case MESSAGE ->
                SnapshotPBHelper.encodeSchedule(new ScheduleRecord(Duration.ofDays(1), 1));
            default -> field.getDefaultValue();
          };
      request.setField(field, value);
    }
    return request.build();
  }
}
